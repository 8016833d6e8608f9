"""The verdict's headline comes out otherwise on truths that differ, and its words follow."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from known import KEYS, real, series_named
from scipy import stats

import coarse_defaults as cd
from coarse_defaults.fitting.correlation import known_in_advance
from coarse_defaults.verdicts.wording import answers

pytestmark = pytest.mark.usefixtures("few_futures")
SERIES = cd.read_segments(KEYS / "headline.csv")
TRUE_SHARES = {"half-life 2 0": 0.105, "half-life 8 1": 0.486, "half-life 40 1": 0.857}


@cache
def verdict_of(name):
    return cd.verdict(SERIES[name], draws=400)


def words(answer):
    return {name: each.in_full for name, each in answers(answer).items()}


def jumps(answer):
    return next(check["result"] for check in answer.checks if check["check"] == "yearly jumps")


@pytest.mark.parametrize(("name", "share"), TRUE_SHARES.items())
def test_the_share_known_in_advance_tells_half_lives_apart(name, share):
    answer = verdict_of(name)
    assert answer.known_in_advance_lower < share < answer.known_in_advance_upper
    assert answer.known_in_advance == pytest.approx(share, abs=0.15)
    left = answer.yearly_correlation * (1 - answer.known_in_advance)
    assert left < answer.remaining_correlation < 1.6 * left  # since today's state is not known
    assert jumps(answer) == "pass"
    assert f"{answer.known_in_advance:.0%}" in words(answer)["known_in_advance"]


@pytest.mark.parametrize("number", range(4))
def test_the_textbook_model_is_named_when_it_is_true(number):
    answer = verdict_of(f"yearly factor {number}")
    assert jumps(answer) == "fail" and answer.stretch is None
    said = words(answer)
    assert "static estimate is the one to use" in said["yearly_correlation"]
    assert not any(map(str.isdigit, said["known_in_advance"] + said["remaining_correlation"]))


def test_a_yearly_series_gets_the_published_static_estimate():
    answer = cd.verdict(cd.read_series(real("sp_annual"), segment="B"), draws=200)
    assert answer.static_correlation == pytest.approx(0.049, abs=5e-4)


def test_a_short_series_has_no_static_estimate_and_a_thin_one_leads_with_the_interval():
    short = cd.verdict(SERIES["half-life 8 0"].frame.iloc[:48], draws=200)
    assert short.static_correlation is None and "too few" in words(short)["yearly_correlation"]
    thin = cd.verdict(series_named("low_default"), draws=400)
    assert "anywhere from" in words(thin)["yearly_correlation"]
    assert "anywhere from" not in words(verdict_of("half-life 40 1"))["yearly_correlation"]


@pytest.mark.parametrize("start", ["2012-08", "2016-05"])
def test_a_backlog_is_one_stretch_and_no_yes_rests_on_it(start):
    answer = verdict_of(f"backlog {start}")
    assert answer.stretch == f"{start}:{pd.Period(start) + 3}"
    assert (answer.same_month_dependence, answer.other_reading) == ("cannot tell", "stretch")
    assert answer.half_life > 3 * answer.half_life_by_model["binomial"]  # whose path chases it
    assert "models disagree" in words(answer)["persistence"]


def test_nor_does_a_yes_rest_on_a_second_backlog():
    shift = np.zeros(180)
    shift[60:64] = [-1, 0.1, -1, 0.35]
    shift[120:123] = [-0.45, 0.15, 0.08]
    answer = cd.verdict(cd.simulate(180, 500_000, -3, 0.95, 0.01, shift=shift), draws=400)
    assert answer.dependence_log_bayes_factor > 10 and answer.same_month_dependence == "cannot tell"


def test_a_stretch_puts_the_half_life_in_doubt_only_if_it_moves_it():
    answer = replace(
        verdict_of("half-life 8 1"), stretch="2010-01:2010-06", yearly_correlation_without_stretch=0.1
    )
    for factor, in_doubt in [(1.05, False), (3, True)]:
        said = words(replace(answer, half_life_without_stretch=factor * answer.half_life))
        assert ("in doubt" in said["persistence"]) == in_doubt
    assert "disagree" not in said["persistence"]


def test_contagion_is_counted_drawn_and_named_only_by_a_model_that_holds():
    series = cd.simulate(
        240, 20_000, -3.1, 0.95, 0.03, q=1 / 20_000, seed=1
    )  # each default infects one other
    answer = cd.verdict(series, calendar="off", draws=400)
    assert answer.infected_share_lower < 0.5 < answer.infected_share_upper
    path = cd.fit(series, "davis-lo", draws=400, scores=False).latent_path()
    assert path["median"].mean() == pytest.approx(path["rate"].mean(), rel=0.03)

    for effect, form in [(0, "contagion"), (0.6, "cannot tell")]:  # a calendar that the fit is denied
        seasons = [effect] + [0] * 11
        thin = cd.simulate(240, 2000, -3.1, 0.9, 0.03, q=1 / 2000, month_effects=seasons, seed=2)
        answer = cd.verdict(thin, calendar="off", draws=400)
        assert (answer.same_month_dependence, answer.dependence_form) == ("yes", form)
        assert bool(answer.failed_checks) == bool(effect)


def test_the_share_known_in_advance_is_what_a_regression_finds():
    series = cd.simulate(2400, 10**7, -2.9, 0.9, 0.03, seed=0, start="1800-01")
    probit = pd.Series(stats.norm.ppf(series["defaults"] / series["obligors"]))
    fitted = cd.fit(series, draws=200, scores=False)
    share = known_in_advance(fitted)
    assert np.median(share) == pytest.approx(probit.corr(probit.rolling(12).mean().shift(-12)) ** 2, abs=0.06)
