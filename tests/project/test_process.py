"""The command as a process: what it writes to pipes and terminals, and what it leaves when it is stopped."""

import os
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from minibook import cell, write_series, write_sources

from coarse_defaults import simulate
from coarse_defaults.fitting.parallel import spread

COMMAND = [sys.executable, "-m", "coarse_defaults"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


def test_counts_are_utf8_in_any_code_page(tmp_path):
    names = ["Zürich", "Łódź", "Москва"]
    rows = [f"2019-06-14,,,{name}" for name in names]
    (tmp_path / "loans.csv").write_text("\n".join(["start,end,default,city", *rows]), encoding="utf-8")
    line = ["counts", "loans.csv", "--start", "2020-01", "--end", "2020-06", "--segment-column", "city"]
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    (tmp_path / "piped.csv").write_bytes(subprocess.check_output([*COMMAND, *line], cwd=tmp_path, env=env))
    subprocess.check_call([*COMMAND, *line, "--out", "saved.csv"], cwd=tmp_path, env=env)
    for file in ("piped.csv", "saved.csv"):
        assert pd.read_csv(tmp_path / file, encoding="utf-8")["segment"].unique().tolist() == names


def heed_signals():
    """Tests that run in the background ignore Ctrl-C, and under nohup a closed terminal too."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture
def start(tmp_path):
    started = []

    def run(command, **more):
        (tmp_path / "scratch").mkdir()
        env = os.environ | {"TMPDIR": str(tmp_path / "scratch")}
        started.append(psutil.Popen(command, cwd=tmp_path, env=env, preexec_fn=heed_signals, **more))
        return started[-1]

    yield run
    for process in started:
        if process.poll() is None:
            process.kill()


def wait_until(condition):
    for _ in range(6000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("waited two minutes")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def stop(process, name):
    """Send the signal to the command alone, and see every one of its processes end."""
    family = process.children(recursive=True)
    process.send_signal(getattr(signal, name))
    errors = process.communicate(timeout=120)[1]
    wait_until(lambda: all(map(is_gone, family)))
    return family, errors


def start_segments(tmp_path, start):
    segments = {f"s{seed}": simulate(48, 2000, -2.7, 0.9, 0.08, seed=seed) for seed in range(60)}
    pd.concat(segments, names=["segment"]).to_csv(tmp_path / "a.csv")
    line = ["segments", "a.csv", "--out", "out", "--draws", "200", "--jobs", "2"]
    process = start([*COMMAND, *line], stderr=subprocess.PIPE, text=True, start_new_session=True)
    next(line for line in process.stderr if line.startswith("[1/"))
    return process


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_the_workers_of_segments_end_with_it(tmp_path, start, name):
    family, errors = stop(start_segments(tmp_path, start), name)
    assert len(family) >= 2 and list(tmp_path.glob("out/fits/*.npz"))
    if name == "SIGTERM":
        assert "Interrupted" in errors and "Traceback" not in errors
        assert not [*tmp_path.glob("scratch/*"), *tmp_path.glob("out/*/work")]


def test_work_that_is_dropped_between_two_results_gives_no_warning(recwarn):
    results = spread(time.sleep, [(0.05,)] * 50, jobs=2)
    next(results)
    results.close()
    assert not [each for each in recwarn if each.category is UserWarning]


@posix
def test_a_closed_terminal_reaches_the_workers_too_and_prints_no_traceback(tmp_path, start):
    process = start_segments(tmp_path, start)
    os.killpg(process.pid, signal.SIGHUP)
    errors = process.communicate(timeout=120)[1]
    assert "Interrupted" in errors and "Traceback" not in errors and "Warning" not in errors


@posix
@pytest.mark.parametrize("name", ["SIGHUP", "SIGKILL"])
def test_a_stopped_book_leaves_no_kernel_and_no_scratch(tmp_path, start, name):
    flag = tmp_path / "waiting"
    wait = f"lambda: (open({str(flag)!r}, 'w'), __import__('time').sleep(600))"
    body = cell("__import__('tempfile').mkstemp();")  # as PyTensor does
    body += cell(f"from coarse_defaults.fitting.store import saved_value\nsaved_value(page.cache, 1, {wait})")
    sources = write_sources(tmp_path / "sources", one=body)
    script = (
        "import functools, pathlib, coarse_defaults.build.book as book, coarse_defaults.__main__ as command\n"
        f"book.build = functools.partial(book.build, sources=pathlib.Path({str(sources)!r}))\ncommand.run()"
    )
    line = ["book", write_series(tmp_path / "a.csv"), "--out", "out"]
    process = start([sys.executable, "-c", script, *line], stderr=subprocess.PIPE, text=True)
    wait_until(flag.exists)
    assert stop(process, name)[0]
    if name == "SIGHUP":
        assert not [
            *tmp_path.glob("scratch/*"),
            *tmp_path.glob("out/*/work"),
            *tmp_path.glob("out/fits/*.lock"),
        ]


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_counts_ends_in_the_middle_of_a_query_and_leaves_nothing(tmp_path, start, name):
    (tmp_path / "a.csv").write_text("loan,date,default\nA,2020-01,0\n")
    # A query that would run for hours stands in for a huge table. Its many parts occupy every thread.
    parts = [f"SELECT sum(hash(range)) FROM range({10**13 + i})" for i in range(8)]
    query = "COPY (SELECT 1) TO 'begun'; " + " UNION ALL ".join(parts)
    script = (
        "import coarse_defaults.read.census as census, coarse_defaults.__main__ as command\n"
        f"census._SNAPSHOTS = {query!r}\ncommand.run()"
    )
    line = ["counts", "a.csv", "--id-column", "loan", "--out", "counts.csv"]
    process = start([sys.executable, "-c", script, *line], stderr=subprocess.PIPE, text=True)
    wait_until((tmp_path / "begun").exists)
    time.sleep(0.3)
    assert list(tmp_path.glob("scratch/*"))
    errors = stop(process, name)[1]
    assert process.returncode == 1 and "Interrupted" in errors and "Traceback" not in errors
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.csv", "begun", "scratch"]
