"""Rating grades together: their order, their PDs and correlations, and what a scenario does to them."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from known import KEYS, panel_of, path, quick_joint, real, short_chains
from scipy import stats

import coarse_defaults as cd
from coarse_defaults.build.run import Run
from coarse_defaults.cli import main
from coarse_defaults.joint.grades import contradictions, in_order, truncate_to_order
from coarse_defaults.settings import Settings

FOLDER = KEYS / "grades"
KEY = pd.read_csv(FOLDER / "key.csv")
GRADES = list(KEY["segment"].unique())


def test_the_key_is_met_in_order_and_stress_raises_every_grade():
    segments = cd.read_segments(FOLDER / "counts.csv")
    jobless = cd.read_covariates(FOLDER / "macro.csv", ["jobless"], segments)
    with short_chains():
        fit = cd.fit_joint(segments, calendar="off", covariates=jobless, grades=GRADES, migration="none")
    assert fit.notes == [] and fit.beta.mean() == pytest.approx(0.06, abs=2 * fit.beta.std())

    pds, _ = fit.scenario_pds(
        {name: jobless.under(FOLDER / f"{name}.csv") for name in ("baseline", "adverse")}
    )
    ends = ["cumulative_lower", "cumulative_upper"]
    assert list(pds) == [
        "segment",
        "scenario",
        "month",
        "date",
        "marginal",
        "cumulative",
        *ends,
        "conditional",
    ]
    assert list(pds["segment"].unique()) == GRADES and pds["date"].iloc[0] == "2025-01"
    assert pds.groupby(["segment", "scenario"])["marginal"].cumsum().tolist() == pytest.approx(
        pds["cumulative"]
    )
    wide = pds.pivot(index=["scenario", "month"], columns="segment", values="cumulative")[GRADES]
    assert (np.diff(wide, axis=1) > 0).all() and (wide.loc["adverse"] > wide.loc["baseline"]).all(axis=None)
    year = KEY.merge(pds[pds["month"] == 12])
    factors = np.exp(np.abs(np.log(year["cumulative"] / year["cumulative_12"])))
    assert (factors < np.where(year["defaults"] < 200, 3, 1.6)).all()

    ahead = fit.forecast(scenario=FOLDER / "adverse.csv")
    assert ahead.pds["cumulative"].tolist() == pytest.approx(
        wide.loc["adverse"].loc[:12].T.stack().tolist(),
        rel=0.06,  # its futures are other ones
    )
    short, _ = fit.scenario_pds({"short": jobless.under(FOLDER / "adverse.csv", 6)})
    assert short["cumulative"].tolist() == pytest.approx(wide.loc["adverse"].loc[:6].T.stack().tolist())

    estimates = fit.estimates
    truth = KEY["history_correlation"][:7]
    assert (
        truth.between(estimates["yearly_correlation_lower"], estimates["yearly_correlation_upper"]).sum() >= 6
    )
    total, parts = ahead.total, ahead.contributions
    assert total["mean"][0] == pytest.approx(wide.loc["adverse", 12] @ parts["obligors"].to_numpy(), rel=0.02)


def test_standard_and_poors_yearly_counts_give_the_published_estimates(few_futures):
    segments = cd.read_segments(real("sp_annual"))
    with short_chains():
        fit = cd.fit_joint(segments, grades=list(segments))
    estimates = fit.estimates
    assert estimates["yearly_pd"].tolist() == pytest.approx([0.00043, 0.0023, 0.0098, 0.05, 0.21], rel=0.25)
    assert (estimates["yearly_correlation_lower"] < 0.055).all()
    assert (estimates["yearly_correlation_upper"] > 0.055).all()
    pds = fit.scenario_pds({})[0].query("segment == 'B'")
    assert pds["month"].tolist() == [12, 24, 36, 48, 60] and set(pds["scenario"]) == {"none"}


def test_an_order_cuts_the_draws_down_as_rejection_does():
    rng = np.random.default_rng(0)
    levels = rng.normal([0.5, 0, 0.3, 9], [1, 0.3, 0.5, 0.1], (60_000, 4))
    kept = levels[(np.diff(levels) > 0).all(axis=1)]
    found = truncate_to_order(levels[:8000])
    assert (np.diff(found) > 0).all() and np.array_equal(found[:, -1], levels[:8000, -1])
    for ours, theirs in zip(np.diff(found).T, np.diff(kept).T, strict=True):
        assert stats.ks_2samp(ours, theirs).statistic < 0.04


def test_a_thin_grade_is_kept_below_the_next_and_a_clear_contradiction_is_named(few_futures):
    shared = path(1)
    segments = panel_of([shared, shared + 0.3, shared + 0.2])
    thin = segments["s0"].assign(obligors=3, defaults=[1] + [0] * 59)  # twice the next one's rate, by chance
    fit = quick_joint({"thin": thin} | segments)
    assert not fit.estimates["yearly_pd"][:2].is_monotonic_increasing
    ordered = in_order(fit)
    (warning,) = contradictions(fit.panel)
    assert '"s1" has a higher PD than "s2"' in warning
    assert ordered.estimates["yearly_pd"].is_monotonic_increasing
    cumulative = ordered.scenario_pds({})[0].groupby("segment")["cumulative"]
    assert (cumulative.get_group("thin").to_numpy() < cumulative.get_group("s0").to_numpy()).all()


@pytest.mark.parametrize(
    ("grades", "cause"),
    [("AAA,AA+", '"AA+", which no segment'), ("AAA,AA,A", 'leaves out "BBB"'), ("AAA,AAA", '"AAA" twice')],
)
def test_a_wrong_list_of_grades_is_refused_with_those_that_exist(grades, cause):
    with pytest.raises(cd.InputError) as refusal:
        cd.fit_joint(cd.read_segments(FOLDER / "counts.csv"), grades=grades)
    assert cause in str(refusal.value) and '"CCC"' in str(refusal.value)


def test_the_joint_fits_options_need_it(tmp_path, capsys):
    assert main(["segments", str(FOLDER / "counts.csv"), "--grades", "A", "--out", str(tmp_path)]) == 2
    assert "Add --joint" in capsys.readouterr().err


def test_the_command_writes_the_tables_in_the_grades_order(tmp_path, warm_kernels):
    years = pd.period_range("2005", periods=12, freq="Y", name="date")
    z = path(1, 12)
    counts = [each.set_axis(years).assign(z=z) for each in panel_of([z + 0.6, z], 12).values()]
    table = pd.concat(counts, keys=["junk", "good"], names=["segment"])
    table.to_csv(tmp_path / "counts.csv")
    (tmp_path / "slump.csv").write_text("date,z\n2017,0.1\n2018,0.2\n")
    line = ["segments", tmp_path / "counts.csv", "--joint", "--grades", "good,junk", "--covariate", "z"]
    (tmp_path / "matrix.csv").write_text("from,good,junk,D\ngood,90,9,1\njunk,10,70,20\n")
    line += ["--migration", tmp_path / "matrix.csv"]
    line += ["--scenario", tmp_path / "slump.csv", "--draws", 200, "--jobs", 1, "--out", tmp_path / "out"]
    with short_chains():  # the page then finds this fit saved
        run = Run(Settings(str(tmp_path / "counts.csv"), covariates=["z"]), segmented=True)
        cd.fit_joint(
            run.segments, covariates=run.covariates, grades=["good", "junk"], cache=tmp_path / "fits"
        )
    assert main(list(map(str, [*line, "--cache", tmp_path / "fits"]))) == 0
    assert len(list(tmp_path.glob("fits/*.npz"))) == 3  # that one, and two verdicts
    for name in ("segments", "segment_estimates", "migration_matrix", "scenario_pds"):
        found = pd.read_csv(tmp_path / "out" / "tables" / f"{name}.csv")
        assert list(found["segment"].unique()) == ["good", "junk"]
    assert found[["scenario", "date"]].iloc[-1].tolist() == ["slump", 2018] and found.notna().all(axis=None)
    settings = json.loads((tmp_path / "out" / "results.json").read_bytes())["settings"]
    assert settings["migration"].keys() == {"name", "sha256"}
    alone, together = (
        (tmp_path / "out" / "html" / page).read_text("utf-8")
        for page in ("index.html", "notebooks/joint.html")
    )
    assert 'download="scenario_pds.csv"' in together and "Basel, corporate" in together
    assert re.search(r'href="notebooks/joint.html">.{,40}the fit of all segments', alone)
    assert re.search(r'href="../index.html">.{,40}the page of each segment', together)
