"""What a saved fit serves, and what discards it."""

import runpy
import shutil

import pytest
from known import ROOT

import coarse_defaults as cd
from coarse_defaults import base
from coarse_defaults.fitting import store

SHORT = cd.simulate(60, 3000, -2.9, 0.9, 0.08, seed=3)


def test_a_saved_fit_serves_only_the_same_counts_settings_and_libraries(tmp_path, monkeypatch):
    def saved_after(series=SHORT, **settings):
        report = cd.fit(series, **{"draws": 200, "cache": tmp_path} | settings).to_dict()
        return report, len(list(tmp_path.glob("*.npz")))

    first = saved_after()
    assert first == saved_after() == (cd.fit(SHORT, draws=200).to_dict(), 1)
    next(tmp_path.glob("*.npz")).write_bytes(b"PK\x03\x04 cut short")
    assert saved_after() == first
    assert saved_after(SHORT.assign(defaults=SHORT["defaults"] + 1))[1] == 2
    assert saved_after(seed=1)[1] == 3
    assert saved_after(priors={"phi": (20, 2)})[1] == 4
    monkeypatch.setattr(store, "_libraries", lambda: ["another NumPy"])
    assert saved_after()[1] == 5


@pytest.mark.parametrize(
    ("edited", "fits", "analyses"),
    [
        ("read/*.py", 1, 1),
        ("cli/*.py", 1, 1),
        ("verdicts/judge.py", 1, 2),
        ("engine/_filter.py", 2, 2),
        ("model/priors.py", 2, 2),
        ("fitting/sampling.py", 2, 2),
    ],
)
def test_only_an_edit_to_what_computes_a_result_discards_it(tmp_path, monkeypatch, edited, fits, analyses):
    copy = tmp_path / "package"
    shutil.copytree(ROOT / "src" / "coarse_defaults", copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(base, "__file__", str(copy / "base.py"))

    def run():
        """With the hashes that a new process would take of the copy."""
        fresh = runpy.run_path(store.__file__)
        monkeypatch.setattr(store, "FINGERPRINT", fresh["FINGERPRINT"])
        monkeypatch.setattr(store, "code_version", fresh["code_version"])
        cd.fit(SHORT, draws=100, scores=False, cache=tmp_path / "fits")
        store.saved_value(tmp_path / "analyses", "inputs", list)

    run()
    files = list(copy.glob(edited))
    assert files
    for file in files:
        file.write_text(file.read_text("utf-8") + 'MESSAGE = "Another."\n', "utf-8")
    run()
    assert [len(list(tmp_path.glob(f"{each}/*.npz"))) for each in ("fits", "analyses")] == [fits, analyses]
