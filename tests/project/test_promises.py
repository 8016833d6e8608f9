"""What was released still works: see released/README.md."""

import json
import zipfile

import numpy as np
import pytest
from released import record
from scipy.special import ndtr

from helpers.data import blocks, read_series
from helpers.fitting import load, unpack

PROMISED = {
    name: json.loads((record.HERE / name / "interface.json").read_text()) for name in record.PARAMETERS
}
each_release = pytest.mark.parametrize("release", PROMISED)
BY_NAME = ("KEYWORD_ONLY", "VAR_KEYWORD")

# The one default that was changed on purpose. `model="binomial", calendar="off"` is the released forecast.
PROMISED["3281082"]["signatures"]["helpers.analysis.forecast"][2][2] = "'auto'"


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


@each_release
def test_public_names_keep_their_signatures(release):
    now = record.signatures()
    assert [name for name, old in PROMISED[release]["signatures"].items() if not serves(now[name], old)] == []


@pytest.mark.parametrize("part", ["options", "keys"])
def test_options_and_keys_stay(part):
    now = getattr(record, part)()
    for release, interface in PROMISED.items():
        for name, promised in interface[part].items():
            assert promised and set(promised) <= set(now[name]), (release, name)


@pytest.fixture
def out(release, tmp_path):
    with zipfile.ZipFile(record.HERE / release / "book.zip") as archive:
        archive.extractall(tmp_path / "out")
    return tmp_path / "out"


@each_release
def test_released_fits_open_whole(release, out):
    files = list(out.glob("fits/*.npz"))
    direct = json.loads((out / "results.json").read_bytes())["tables"]["direct"]
    reported = [row["residual_median"] for row in direct if row["residual_median"]]
    years = blocks(read_series(record.COUNTS), 12)
    rates = (years["defaults"] / years["obligors"]).to_numpy()
    yearly = 0
    for path in files:
        saved = load(path)
        assert saved["format"] == 1
        if "json" in saved:
            assert unpack(saved)
        elif saved["probit"].shape == (1, 200, 6):
            assert saved.keys() >= {"thetas", "elpd_loo", "log_evidence"}
            yearly += 1
            # The release's own results.json says what its draws were, and the counts where the path lay.
            residual = np.median(saved["thetas"][..., 3])
            assert residual == 0 or any(residual == pytest.approx(each) for each in reported)
            if residual == 0:
                assert np.mean(ndtr(saved["probit"]), axis=1)[0, :5] == pytest.approx(rates[:5], rel=0.35)
    assert yearly == 3


@each_release
def test_a_released_chapter_builds_into_a_released_folder(release, out, warm_kernels):
    old = json.loads((out / "results.json").read_bytes())
    old_files = set(out.glob("fits/*.npz"))
    old_kinds = [load(path).keys() for path in old_files]
    (out / "tables" / "mine.csv").write_text("mine")
    record.build_chapter(release, out.parent)

    new = json.loads((out / "results.json").read_bytes())
    assert new["format"] == old["format"]
    assert set(record.keys_of(old)) <= set(record.keys_of(new))
    assert new["input"] == old["input"] and new["findings"]["opening"] == "It starts in January."
    assert old["settings"].items() <= new["settings"].items()
    for now, then in zip(new["tables"]["direct"], old["tables"]["direct"], strict=True):
        assert now["covariance_share"] == pytest.approx(then["covariance_share"], abs=0.1)
    for now, then in zip(new["tables"].get("effects", []), old["tables"].get("effects", []), strict=True):
        assert then["lower"] < now["median"] < then["upper"]
    assert (out / "tables" / "mine.csv").read_text() == "mine"
    assert old_files < set(out.glob("fits/*.npz"))
    for path in out.glob("fits/*.npz"):
        assert any(load(path).keys() >= kind for kind in old_kinds)
