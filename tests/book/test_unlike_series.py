"""The summary's sentences on unlike series. Each fact is worked out again from its table."""

import re

import jupytext
import numpy as np
import pandas as pd
import pytest
from known import FITS, ROOT
from matplotlib import pyplot
from scipy.special import ndtri

from coarse_defaults.blocks import blocks
from coarse_defaults.forecasting.plots import plot_outlook
from coarse_defaults.forecasting.scoring import own_years, prediction_scores
from coarse_defaults.forecasting.wording import against_best_rival, yearly_record
from coarse_defaults.model.latent import simulate
from coarse_defaults.read.counts import format_series
from helpers import analysis
from helpers.chapters.coarse_graining import scaling
from helpers.chapters.forecast import worst_rise
from helpers.chapters.summary import Results, doubts, say_outlook

MONTHS = np.arange(144)
PATH = {"mu": -2.8, "phi": 0.9, "sigma_eta": 0.04}
CONSTANT = {"mu": ndtri(0.004), "phi": 0.5, "sigma_eta": 1e-6}
QUARTERS = blocks(simulate(144, 20_000, **PATH, seed=4), 3)
SERIES = {
    "contagion": simulate(144, 800, **PATH, q=1 / 800, seed=1),
    "thin": simulate(144, 400, **PATH, seed=2),
    "run-off": simulate(144, np.linspace(200_000, 5000, 144).astype(int), **PATH, seed=3),
    "start-up": simulate(144, np.linspace(5000, 200_000, 144).astype(int), **CONSTANT, seed=3),
    "quarters": QUARTERS.set_axis(QUARTERS.index.asfreq("Q")),
    "one crisis": simulate(144, 20_011, **PATH, shift=0.6 * (MONTHS // 24 == 2), seed=5),
}


def numbers(text):
    return [float(each.replace(",", "")) for each in re.findall(r"\d[\d,]*(?:\.\d+)?(?<!,)", text)]


@pytest.fixture(scope="module", params=SERIES)
def summary(request, tmp_path_factory):
    """The summary's own cells, run on one series. Gives its variables, with the `name` of the series."""
    folder = tmp_path_factory.mktemp("summary")
    (folder / "a.csv").write_text(format_series(SERIES[request.param]))
    space = {"data_path": folder / "a.csv", "output_dir": folder, "cache_dir": FITS}
    space |= {"draws": 200, "calendar": "off"}
    cells = jupytext.read(ROOT / "notebooks" / "summary.md").cells
    for cell in [cell for cell in cells if cell.cell_type == "code"][1:]:
        exec(cell.source, space)
    page, found = space["page"], space["found"]
    said = page._report["findings"]
    doubted = {doubt.name: doubt.text for doubt in doubts(page, found)}
    return found._asdict() | {"name": request.param, "page": page, "said": said, "doubts": doubted}


def test_the_chart_and_the_text_have_the_same_counts(summary):
    years = blocks(summary["page"].series, 12, "obligor-months")
    assert summary["years"]["defaults"].tolist() == years["defaults"].tolist()
    text = summary["said"]["summary_outlook"]
    assert numbers(text.partition("months had")[2])[0] == years["defaults"].iloc[-1]
    assert ("on average" in text) == (summary["name"] == "run-off")


def test_a_book_that_has_run_off_gets_no_forecast(summary, monkeypatch):
    said = {}
    monkeypatch.setattr(summary["page"], "say", lambda name, text, lead: said.update({name: lead}))
    found = Results(*map(summary.get, Results._fields))
    say_outlook(summary["page"], found._replace(tails=found.tails.assign(obligors=0)))
    assert said == {"summary_outlook": "There is nothing to forecast."}


def test_only_a_crisis_is_named(summary):
    text = summary["said"].get("summary_stretch", "")
    assert text.startswith("It is 1985-01 to 1986-12.") == (summary["name"] == "one crisis") == bool(text)
    assert not any("--skip" in each for each in summary["page"]._report["warnings"])


def test_the_quantile_without_rough_years_is_told_if_it_differs(summary):
    rough, calm = summary["tails"]["quantile_0.99"].iloc[[0, -1]]
    told = numbers(summary["said"].get("summary_rough_years", f"{rough} {rough}"))
    assert told[-2:] == pytest.approx([calm, rough], rel=0.05)


def test_only_unchanging_obligors_look_like_a_guess(summary):
    assert ("obligors" in summary["doubts"]) == (summary["name"] not in ("run-off", "start-up"))


def test_the_same_rise_again_is_on_todays_obligors(summary):
    series = summary["page"].series
    text, is_above = worst_rise(summary["page"], summary["tails"])
    assert is_above == ("history" in summary["doubts"]) == ("above" in text)
    year = 4 if summary["name"] == "quarters" else 12
    defaults = series["defaults"].rolling(year).sum()
    rates = defaults / series["obligors"].rolling(year).mean()
    rise = (rates / rates.where(defaults >= 20).shift(year)).max()
    assert bool(text) == (rise > 1)
    if rise > 1:
        again = numbers(text.partition("would bring")[2])[0]
        assert again == pytest.approx(rates.iloc[-1] * rise * series["obligors"].iloc[-1], rel=0.03, abs=1)


def test_the_outlook_and_the_misses_are_those_of_the_tables(summary):
    today = summary["tails"].iloc[0]
    said = numbers(summary["said"]["summary_outlook"])
    assert said[0] == pytest.approx(100 * today["mean"] / today["obligors"], rel=0.05)
    _, low, high, _, far, *_ = numbers(summary["said"]["summary_outlook"].partition("There is")[2])
    wanted = today[["quantile_0.05", "quantile_0.95", "quantile_0.99"]].tolist()
    assert [low, high, far] == pytest.approx(wanted, rel=0.05)
    years = own_years(summary["past"])
    text = yearly_record(prediction_scores(summary["past"]), summary["past"])
    assert f"in {years['held'].sum()} of {len(years)} years" in text
    if not years["held"].all():
        assert f"{years[~years['held']].nsmallest(1, 'log_score')['date'].item()[:4]}, with" in text


def test_a_lead_in_the_backtest_is_two_standard_errors(summary):
    past = summary["past"].query("scale == 12")
    losses = past.pivot(index="date", columns="method", values="quantile_loss")
    own = losses.pop("coarse-grained")
    lead = losses[losses.mean().idxmin()] - own
    text = against_best_rival(prediction_scores(past), past)
    t = lead.mean() / (lead.std() / len(lead) ** 0.5)
    assert ("beats" in text, "trails" in text) == (t > 2, t < -2)


def test_infections_are_told_where_contagion_is_the_favoured_model(summary):
    answer = summary["page"].verdict()
    assert (answer.favoured_model == "davis-lo") == (summary["name"] == "contagion")
    if summary["name"] == "contagion":
        assert f"{answer.infected_share:.0%}" in answer.summary()
        assert "bunch" in summary["said"]["summary_causes"]
        assert answer.infected_share == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("defaults", [[], [np.nan], [40, 50]])
def test_the_chart_needs_no_whole_year(defaults):
    tails = pd.DataFrame({"quantile_0.05": [1], "quantile_0.95": 9, "mean": 4, "quantile_0.99": 12})
    figure = plot_outlook(pd.DataFrame({"defaults": defaults}, dtype=float), tails, SERIES["thin"])
    past, (coming,) = figure.axes[0].containers
    assert len(past) == len(defaults) and coming.get_center()[0] == pytest.approx(1993.5)
    pyplot.close(figure)


@pytest.mark.parametrize("obligors", [(5000, 200_000), (200_000, 5000)])
def test_growth_at_a_constant_pd_is_no_memory(obligors):
    series = simulate(144, np.linspace(*obligors, 144).astype(int), **CONSTANT)
    table = analysis.variance_scaling(series, [1, 12])
    assert table["excess"].iloc[-1] > 4 and "block's start" in scaling(table)
    assert "has a memory" in scaling(analysis.variance_scaling(SERIES["run-off"], [1, 12]))
