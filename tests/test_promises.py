"""What was released still works: see released/README.md."""

import json
import zipfile

import numpy as np
import pytest
from released import record

from helpers.book import build
from helpers.fitting import load

PROMISED = json.loads((record.HERE / "interface.json").read_text())
BY_NAME = ("KEYWORD_ONLY", "VAR_KEYWORD")

# The one default that was changed on purpose. `model="binomial", calendar="off"` is the released forecast.
PROMISED["signatures"]["helpers.analysis.forecast"][2][2] = "'auto'"


def same(new, old):
    """A parameter that was required may gain a default, and one whose default was an object may take None."""
    return new[:2] == old[:2] and (old[2] in (new[2], "required") or (old[2], new[2]) == ("given", "None"))


def serves(new, old):
    """Whether every call that suited the old parameters means the same to the new."""
    if old is None:
        return new is None
    positional = [each for each in old if each[1] not in BY_NAME]
    added = [each for each in new if not any(same(each, other) for other in old)]
    return (
        all(map(same, new, positional))
        and all(any(same(other, each) for other in new) for each in old)
        and all(default != "required" or kind.startswith("VAR") for _, kind, default in added)
    )


def test_the_comparison_of_signatures_can_fail():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert serves([a, b], [a])
    for new, old in [([a], [a, b]), ([b, a], [a, b]), ([b, a], [b]), ([[*b[:2], "2"]], [b])]:
        assert not serves(new, old)


def test_public_names_keep_their_signatures():
    now = record.signatures()
    assert [name for name, old in PROMISED["signatures"].items() if not serves(now[name], old)] == []


@pytest.mark.parametrize("part", ["options", "keys"])
def test_options_and_keys_stay(part):
    now = getattr(record, part)()
    for name, promised in PROMISED[part].items():
        assert promised and set(promised) <= set(now[name]), name


@pytest.fixture
def out(tmp_path):
    with zipfile.ZipFile(record.HERE / "book.zip") as archive:
        archive.extractall(tmp_path / "out")
    return tmp_path / "out"


def test_released_fits_open_whole(out):
    files = list(out.glob("fits/*.npz"))
    assert len(files) == 3
    for path in files:
        saved = load(path)
        with np.load(path) as stored:
            assert saved.keys() == set(stored.files) >= {"thetas", "probit", "elpd_loo", "log_evidence"}
        assert saved["format"] == 1 and saved["probit"].shape == (1, 200, 6)


def test_a_released_chapter_builds_into_a_released_folder(out):
    old, old_fit = json.loads((out / "results.json").read_bytes()), load(next(out.glob("fits/*.npz")))
    old_files = set(out.glob("fits/*.npz"))
    (out / "tables" / "mine.csv").write_text("mine")
    record.build_chapter(build, out.parent)

    new = json.loads((out / "results.json").read_bytes())
    assert new["format"] == old["format"]
    assert set(record.keys_of(old)) <= set(record.keys_of(new))
    assert new["input"] == old["input"] and new["findings"]["opening"] == "It starts in January."
    for now, then in zip(new["tables"]["direct"], old["tables"]["direct"], strict=True):
        assert now["covariance_share"] == pytest.approx(then["covariance_share"], abs=0.1)
    assert (out / "tables" / "mine.csv").read_text() == "mine"
    assert old_files < set(out.glob("fits/*.npz"))
    for path in out.glob("fits/*.npz"):
        assert load(path).keys() >= old_fit.keys()
