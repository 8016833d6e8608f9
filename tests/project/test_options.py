"""Options have one definition, and a misspelt one fails before any work."""

from dataclasses import fields
from inspect import signature

import pytest

from helpers import analysis, fitting
from helpers.models import simulate

SERIES = simulate(60, 1000, -2.5, 0.9, 0.1)


def test_the_keywords_and_defaults_of_fit_are_its_options():
    _series, _model, *parameters = signature(fitting.fit).parameters.values()
    options = fields(fitting.FitOptions)
    assert [(each.name, each.default) for each in parameters] == [
        (each.name, each.default) for each in options
    ]
    assert fitting.FitKeywords.__optional_keys__ == {each.name for each in options} - {"scale"}


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (analysis.verdict, []),
        (analysis.favoured_fit, []),
        (analysis.backtest, []),
        (analysis.calendar_effects, []),
        (analysis.calendar_evidence, []),
        (analysis.out_of_sample, [[1]]),
        (analysis.tail_table, [None]),
    ],
)
def test_a_misspelt_option_fails_at_the_door(function, arguments):
    with pytest.raises(TypeError, match="sead"):
        function(None, *arguments, sead=1)  # any work would fail otherwise, for want of a series


def test_a_posterior_survives_its_trip_through_arviz():
    options = fitting.FitOptions(3, calendar="on", draws=100, covariates=SERIES[["defaults"]].cumsum())
    before = fitting.sample_posterior(SERIES, "vasicek", options)
    after = fitting.as_posterior(fitting.as_arviz(before))
    assert fitting.fit_report(after) == fitting.fit_report(before)
    assert after.identity() == before.identity()
    assert after.counts.equals(before.counts) and after.design.equals(before.design)
