"""The chapters' own tables, against known truth: covariates, skipped years, and unseen blocks."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from known import assert_no_look_ahead, real
from scipy import stats

import coarse_defaults as cd
from coarse_defaults.fitting.result import FitOptions
from coarse_defaults.model.latent import latent_paths
from coarse_defaults.model.priors import MODELS, forecast_priors
from helpers.analysis.mixing import mixing_moments
from helpers.analysis.routes import direct_table, renormalized_table, score_table
from helpers.analysis.scaling import (
    annual_consistency,
    autocorrelations,
    predictive_variance,
    variance_scaling,
)
from helpers.analysis.unseen import out_of_sample
from helpers.chapters import coarse_graining, forecast
from helpers.chapters.covariates import correlation_parts, covariate_effects, covariate_gains, which_earn
from helpers.chapters.model import prior_predictive
from helpers.chapters.robustness import correlation_estimates

WHOLE = cd.simulate(120, 20_000, -2.8, 0.9, 0.05, seed=1, start="2010-01")


def page_of(series, **more):
    return SimpleNamespace(series=series, counts=cd.Counts(series), warn=lambda *texts: None, **more)


@pytest.fixture(scope="module")
def driven():
    """A series whose probit is an AR(1) of its own, plus one that is given in other units."""
    known = latent_paths(0, 0.9, 0.06, np.random.default_rng(1).standard_normal(360))
    series = cd.simulate(360, 50_000, -2.9, 0.9, 0.03, shift=known, seed=2)
    covariates = pd.DataFrame({"z": 1e9 + 1e4 * known}, series.index)
    return series, covariates, cd.fit(series, covariates=covariates, draws=600, scores=False)


def test_a_lone_covariates_odds_are_those_of_all_together():
    # Far in the posterior's tail, a normal density would overstate these odds tenfold.
    series = cd.read_series(real("us_banks"))
    jobless = cd.read_covariates(real("fed_2025_historic"), ["Unemployment rate"], series)
    settings = {"priors": forecast_priors(1), "draws": 600}
    with_it, without = (
        cd.fit(series, "vasicek", covariates=x, scores=False, **settings) for x in (jobless, None)
    )
    wanted = with_it.log_evidence - without.log_evidence
    found = covariate_effects(page_of(series.frame), with_it.refit(seed=1))
    assert found["log_odds"][0] == pytest.approx(wanted, abs=0.3)


def test_the_parts_are_the_true_ones_and_add_up_to_the_observed_variance(driven):
    series, covariates, fitted = driven
    parts = correlation_parts(fitted).set_index("part")
    yearly = series["defaults"].to_numpy().reshape(30, 12).sum(axis=1) / 50_000
    assert parts["correlation_median"].sum() == pytest.approx(yearly.var(ddof=1) / yearly.mean(), rel=0.07)
    own = latent_paths(0, 0.9, 0.03, np.random.default_rng(2).standard_normal(360))
    given = (covariates["z"].to_numpy() - 1e9) / 1e4
    known, whole = (x.reshape(30, 12).mean(axis=1) for x in (given, given + own))
    assert parts["median"]["Covariates"] == pytest.approx(
        np.cov(known, whole)[0, 1] / whole.var(ddof=1), abs=0.07
    )


def test_a_true_covariate_gains_out_of_sample(driven):
    series, _, fitted = driven
    gains = covariate_gains(page_of(series), fitted.refit(draws=200))
    assert gains["gain"][0] > 20 and gains["gain"][1] > 0.5
    assert gains["gain"][2] > 2 * gains["gain_se"][2] and gains["gain"][3] > 0


def test_coefficients_are_in_the_covariates_units_and_their_odds_are_the_evidences(driven):
    series, covariates, fitted = driven
    assert fitted.coefficients["z"]["mean"] == pytest.approx(1e-4, rel=0.1)
    both = covariates.assign(idle=np.random.default_rng(0).normal(size=360))
    wider = cd.fit(series, covariates=both, scores=False)
    effects = covariate_effects(page_of(series), wider)
    # Savage and Dickey's ratio, which is sound where zero lies inside the posterior
    idle = wider.coefficients["idle"]
    ratio = stats.norm.pdf(0, 0, 0.25 / both["idle"].std()) / stats.norm.pdf(0, idle["mean"], idle["sd"])
    assert effects["log_odds"][1] == pytest.approx(np.log(ratio), abs=0.3)
    assert 'leans against "idle"' in which_earn(effects)


def test_skipped_years_at_the_end_leave_the_papers_tables_as_without_them():
    """The path is all that runs on, so only Monte Carlo error may differ."""

    def tables(series):
        fits = {(model, k): cd.fit(series, model, k, draws=1000) for model in MODELS for k in (1, 12)}
        baseline = fits["binomial", 1]
        return [
            variance_scaling(series, [1, 12]),
            annual_consistency(series, {})[["count", "mean", "std"]],
            predictive_variance(baseline, [1, 12]),
            autocorrelations(baseline, [1])[["observed"]],
            mixing_moments(baseline, [1, 12])[["mean_probability", "sd"]],
            direct_table(fits)[["blocks", "elpd_per_block", "model_over_data"]],
            renormalized_table({("binomial", 1): baseline}, fits, cd.Priors())[["blocks", "elpd_per_block"]],
            score_table(fits)[["blocks"]],
            correlation_estimates(fits["binomial", 12], baseline).head(3),
            prior_predictive(series, cd.Priors()).head(1),
        ]

    skipped = tables(cd.read_series(WHOLE, skip=["2018:2019"]).frame)
    for found, wanted in zip(skipped, tables(WHOLE.loc[:"2017"]), strict=True):
        pd.testing.assert_frame_equal(found, wanted, rtol=0.1, atol=0)


def test_the_renormalized_route_takes_millions_of_obligors():
    series = cd.read_series(real("europe_countries"), segment="france")
    monthly = {("davis-lo", 1): cd.fit(series, "davis-lo", draws=200, scores=False)}
    table = renormalized_table(monthly, {("binomial", 12): cd.fit(series, scale=12, draws=200)}, cd.Priors())
    assert np.isfinite(table[["residual_median", "elpd_per_block"]]).all(axis=None)


def test_changing_later_data_changes_no_earlier_prediction_of_either_route():
    options = FitOptions(draws=200)
    assert_no_look_ahead(
        lambda series: out_of_sample(page_of(series, scales=[1, 6], options=options, cache=None))
    )


def test_the_worst_rise_is_the_historys():
    series = WHOLE.iloc[:60].assign(defaults=[10] * 24 + [30] * 12 + [20] * 24)
    page = SimpleNamespace(series=series, counts=cd.read_series(series))
    said, is_above = forecast.worst_rise(page, pd.DataFrame({"quantile_0.99": [700], "obligors": 20_000}))
    assert "December 2012, the default rate rose by 200%" in said
    assert is_above and "720 defaults, above" in said


@pytest.mark.parametrize(("excess", "answer"), [(6, "holds"), (1.2, "cannot tell")])
def test_only_a_clear_excess_of_variance_is_called_a_memory(excess, answer):
    table = pd.DataFrame({"scale": [1, 12], "blocks": [480, 40], "excess": [1, excess]})
    assert coarse_graining.scaling_answer(table.assign(excess_by_obligor_months=table["excess"])) == answer
