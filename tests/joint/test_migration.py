"""Moves between grades: against a known truth, single obligors and powers of a matrix."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known import path, quick_joint
from scipy.linalg import expm, logm
from scipy.special import ndtr

import coarse_defaults as cd
from coarse_defaults.joint.migration import Migration, follow_moves
from coarse_defaults.read.matrix import read_matrix
from coarse_defaults.read.panel import make_panel

pytestmark = pytest.mark.usefixtures("few_futures")
GRADES = ["A", "B", "C"]
LEVELS = np.array([-4.0, -3.0, -1.9])
MOVES = np.array([[0, 0.01, 0.001], [0.006, 0, 0.01], [0, 0.02, 0]])
ECONOMY = pd.DataFrame({"z": 2 * path(1, 72)}, pd.period_range("2010-01", periods=72, freq="M", name="date"))
PRINTED = """One-year transition rates (%)
From/to,A,B,C,D,NR
A,85.5,8.5,0.7,0.3,5
B,5,75,8,2,10
C,-,15,50,25,10
D,0,0,0,100,0
Source: an agency"""


def month_ahead(stress):
    """(from, to): the true chances of each grade, and last of default."""
    moves = np.triu(MOVES) * np.exp(1.5 * stress) + np.tril(MOVES) * np.exp(-stress)
    fails = ndtr(LEVELS + stress)[:, None]
    return np.hstack([(moves + np.diag(1 - moves.sum(axis=1))) * (1 - fails), fails])


def true_pds(stresses):
    return 1 - np.linalg.multi_dot([month_ahead(z)[:, :-1] for z in stresses]).sum(axis=1)


@pytest.fixture(scope="module")
def segments():
    rng = np.random.default_rng(0)
    counts = np.array([rng.multinomial(50_000, month_ahead(z)) for z in ECONOMY["z"]])
    return {
        name: cd.Counts(
            pd.DataFrame({"obligors": 50_000, "defaults": counts[:, i, -1]}, ECONOMY.index),
            moves=pd.DataFrame(counts[:, i, :-1], ECONOMY.index, GRADES, float).assign(**{name: 0.0}),
        )
        for i, name in enumerate(GRADES)
    }


@pytest.fixture(scope="module")
def totals(segments):
    return {name: replace(each, moves=None) for name, each in segments.items()}


def test_pds_the_portfolio_and_past_cohorts_meet_the_truth(segments):
    coming = pd.DataFrame({"z": 0.3}, pd.period_range("2016-01", periods=18, freq="M"))
    # Without --grades, and in another order: the fitted PDs say which way is down.
    fit = quick_joint({name: segments[name] for name in "CAB"}, covariates=pd.concat([ECONOMY, coming]))
    assert fit.migration.slopes.mean(axis=0) == pytest.approx([1.5, -1], abs=0.1)
    ahead = fit.forecast(18)
    last = ahead.pds.query("month == 18").set_index("segment").loc[GRADES]
    truth = true_pds(coming["z"])
    assert last["cumulative"].tolist() == pytest.approx(truth, rel=0.05)
    assert (last["cumulative_lower"] < truth).all() and (truth < last["cumulative_upper"]).all()
    assert last["conditional"].tolist() == pytest.approx(ndtr(LEVELS + 0.3), rel=0.2)
    assert ahead.total["mean"][0] == pytest.approx(50_000 * last["cumulative"].sum(), rel=0.002)
    futures = ahead.futures.sel(segment="A")
    defaults = futures["defaults"].sum("date") @ futures["weight"]
    assert float(defaults) == pytest.approx(50_000 * last["cumulative"]["A"], rel=0.005)

    past = fit.cohorts.query("start == '2011-01' and month == 60").set_index("segment").loc[GRADES]
    assert past["cumulative"].tolist() == pytest.approx(true_pds(ECONOMY["z"][12:]), rel=0.03)
    usual = np.mean([month_ahead(z) for z in ECONOMY["z"]], axis=0)
    matrix = fit.migration_matrix.set_index("segment").loc[GRADES, ["to_A", "to_B", "to_C"]]
    assert matrix.to_numpy() == pytest.approx(np.linalg.matrix_power(usual[:, :-1], 12), abs=0.004)


def test_a_cohorts_pds_are_those_of_single_obligors():
    rng = np.random.default_rng(0)
    stress = np.linspace(0, 0.8, 24)
    grade = np.repeat([0, 1, 2], 40_000)
    for z in stress:
        chances = np.vstack([month_ahead(z), [0, 0, 0, 1]]).cumsum(axis=1)
        grade = (rng.random((len(grade), 1)) > chances[grade, :-1]).sum(axis=1)
    pds = ndtr(LEVELS[:, None, None] + stress)
    migration = Migration(MOVES[None], np.array([[1.5, -1]]), np.triu(np.ones((3, 3), bool)))
    follow_moves(migration, pds, stress[None], np.array([0]))
    simulated = (grade == 3).reshape(3, -1).mean(axis=1)
    cumulative = 1 - (1 - pds[:, 0]).prod(axis=1)
    assert cumulative == pytest.approx(true_pds(stress))
    assert cumulative == pytest.approx(simulated, abs=0.007)  # three standard errors


def test_no_lifetime_pd_is_given_without_the_moves(segments, totals):
    unknown = quick_joint(totals, grades=GRADES)
    alone = cd.forecast(segments["B"], 2, model="binomial", calendar="off")
    for ahead, remedy in [(unknown.forecast(2), "--migration FILE"), (alone, "segments --joint")]:
        pds = ahead.pds.set_index("month")
        assert pds.loc[[1]].notna().all(axis=None) and pds["conditional"].notna().all()
        assert pds.loc[[2]].filter(regex="marginal|cumulative").isna().all(axis=None)
        assert any(remedy in text for text in ahead.warnings) and "nan" not in ahead.summary()
    assert unknown.cohorts.empty


def test_nobody_moves_if_the_option_or_the_counts_say_so(segments, totals):
    still = {name: replace(each, moves=0 * each.moves) for name, each in segments.items()}
    for given, options in [(still, {"grades": GRADES}), (segments, {"migration": "none"}), (totals, {})]:
        fit = quick_joint(given, **options)
        assert not fit.migration and not fit.lacks_moves and not fit.cohorts.empty


def test_a_segment_without_defaults_is_a_warning(totals):
    fit = quick_joint(totals | {"A": totals["A"].frame.assign(defaults=0)})
    assert any('"A" has no defaults' in text for text in fit.notes)


def test_a_printed_matrix_gives_its_powers(totals, tmp_path):
    (tmp_path / "matrix.csv").write_text(PRINTED)
    year = np.array([[85.5, 8.5, 0.7, 0.3], [5, 75, 8, 2], [0, 15, 50, 25]]) / [[95], [90], [90]]
    # Counts whose PDs are the matrix's own
    fails = expm(logm(np.vstack([year, [0, 0, 0, 1]])) / 12)[:-1, -1]
    counts = {
        name: totals[name].frame.assign(obligors=10**6, defaults=round(10**6 * p))
        for name, p in zip(GRADES, fails, strict=True)
    }
    fit = quick_joint(counts, grades=GRADES, migration=tmp_path / "matrix.csv")
    assert fit.migration_matrix.iloc[:, 1:].to_numpy() == pytest.approx(year, abs=0.01)
    pds = fit.scenario_pds({})[0].query("month == 36")["cumulative"]
    assert pds.tolist() == pytest.approx(1 - np.linalg.matrix_power(year[:, :-1], 3).sum(axis=1), rel=0.1)

    panel = make_panel(totals)
    shares = pd.DataFrame(year, GRADES, ["a", "b", "c", "Default"]).iloc[::-1, ::-1]
    assert read_matrix(shares, panel) == pytest.approx(read_matrix(tmp_path / "matrix.csv", panel))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("B,5,75", "B,5,57", 'the row "B" adds up to 82'),
        ("C,-,", "CCC,-,", '"CCC", which no segment'),
        ("C,-,15,50,25,10\n", "", 'one row for each segment, and so for "C"'),
        ("D,0,0,0,100,0", "A,80,10,4,1,5", 'row 6: "A" has a row already'),
        ("8.5", "x", 'row 3: "A" has "x"'),
        ("85.5,8.5", "0,94", "Is it a one-year matrix"),
    ],
)
def test_a_wrong_matrix_is_refused_by_name(totals, tmp_path, old, new, cause):
    (tmp_path / "matrix.csv").write_text(PRINTED.replace(old, new))
    with pytest.raises(cd.InputError, match=cause):
        cd.fit_joint(totals, migration=tmp_path / "matrix.csv")
