"""Many segments: alone, in processes, on a Dask cluster on this machine, and as a page."""

from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from distributed import LocalCluster
from known_truth import study_row

import coarse_defaults as cd
from coarse_defaults.cli import main
from coarse_defaults.fitting.parallel import spread
from coarse_defaults.verdicts.evidence import weigh

ODD_NAME = "=Caf\N{LATIN SMALL LETTER E WITH ACUTE} $x$ <script>{ref}`a` ../"
GOOD = {
    name: cd.simulate(48 + 6 * i, 2000, -2.7, 0.9, 0.08, seed=i, start=f"200{i}-01")
    for i, name in enumerate([ODD_NAME, "001", "NA", "D", "E"])
}
THIN = {
    "none": GOOD["D"].assign(defaults=0),
    "short": GOOD["D"].iloc[:3],
    "gap": GOOD["D"].drop(GOOD["D"].index[5]),
}
TABLE = pd.concat(GOOD | THIN, names=["segment"]).reset_index().astype({"date": str})
SEGMENTS = cd.read_segments(TABLE)


def run(**settings):
    return cd.segment_verdicts(SEGMENTS, **{"draws": 200, "jobs": 1} | settings)


@pytest.fixture(scope="module")
def serial():
    return run()


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)
    pd.testing.assert_frame_equal(found.paths, expected.paths, check_exact=True)


def test_each_segment_gets_its_own_verdict_or_its_reason(serial):
    table = serial.table.set_index("segment")
    assert list(table.index) == [*GOOD, *THIN]
    assert table.loc["E", "half_life"] == cd.verdict(GOOD["E"], draws=200).half_life
    assert (table.loc[list(GOOD), "problem"] == "").all()
    for name, reason in {"none": "no defaults", "short": "at least 5", "gap": "2003-06"}.items():
        assert reason in table.loc[name, "problem"]


def test_a_failure_is_one_row_and_is_tried_again(serial, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            "coarse_defaults.verdicts.segments.weigh",
            lambda counts, options: weigh(counts, options) if len(counts.frame) != 54 else 1 / 0,
        )
        problems = run(cache=tmp_path).table.set_index("segment")["problem"]
    assert "ZeroDivisionError" in problems["001"] and problems["NA"] == ""
    done = []
    assert_same(run(cache=tmp_path, progress=done.append), serial)
    assert done == ["[8/8] 001"]


def test_an_interrupted_run_resumes_and_two_runs_share_their_results(serial, tmp_path):
    def interrupt(text):
        if text.endswith("NA"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(cache=tmp_path, progress=interrupt)
    done = []
    with ThreadPoolExecutor(2) as pool:
        for result in pool.map(lambda _: run(cache=tmp_path, progress=done.append), range(2)):
            assert_same(result, serial)
    assert not any(text.endswith(("001", "NA")) for text in done)
    assert_same(run(cache=tmp_path, progress=pytest.fail), serial)


def test_a_cluster_gives_the_serial_results_although_a_worker_is_killed(serial):
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victim, done = psutil.Process(cluster.workers[0].pid), []

        def kill_part_way(text):
            done.append(text)
            if len(done) == 1:
                victim.kill()

        assert_same(run(jobs=-1, scheduler=cluster.scheduler_address, progress=kill_part_way), serial)
        assert not victim.is_running()
        case = ("none", 5000, 0)
        assert list(spread(study_row, [case], scheduler=cluster.scheduler_address)) == [study_row(*case)]


def test_a_cluster_without_workers_is_refused():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as cluster, pytest.raises(cd.InputError, match="no workers"):
        run(scheduler=cluster.scheduler_address)


def test_the_command_builds_the_page_and_the_table(serial, tmp_path, warm_kernels):
    TABLE.to_csv(data := tmp_path / "by sector.csv", index=False)
    out = tmp_path / "report [v2]"
    assert main(["segments", str(data), "--out", str(out), "--draws", "200", "--jobs", "2"]) == 0
    table = pd.read_csv(out / "tables" / "segments.csv", keep_default_na=False)
    assert table["segment"].tolist() == [f"'{ODD_NAME}", *list(SEGMENTS)[1:]]
    assert table["half_life"][: len(GOOD)].astype(float).tolist() == pytest.approx(
        serial.table["half_life"][: len(GOOD)].tolist(), rel=1e-9
    )
    page = (out / "html" / "index.html").read_text(encoding="utf-8")
    assert "$x$ &lt;script&gt;{ref}`a` ../" in page and "by sector.csv" in page and "false alarms" in page
