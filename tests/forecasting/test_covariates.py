"""Covariates and scenarios: reading them, fitting them, and forecasting with them."""

import json

import numpy as np
import pandas as pd
import pytest
from known import KEYS, monthly, real
from scipy import stats
from scipy.special import ndtr

from helpers import InputError, analysis
from helpers.book import findings
from helpers.book._settings import Settings
from helpers.cli import main
from helpers.data import read_covariates, read_series
from helpers.fitting import fit, fit_report
from helpers.models import Priors, forecast_priors, latent_paths, simulate

SERIES = monthly(np.arange(24) % 5, 1000)  # 1990 and 1991
MONTHS = pd.period_range("1988-01", "1991-12", freq="M")
LEVELS = 100 + np.arange(48) ** 2 % 17 + 0.25
MACRO = pd.DataFrame({"date": MONTHS.astype(str), "x": LEVELS})
KEY = pd.read_csv(KEYS / "covariate_key.csv", index_col="name")
GIVEN = [f"--covariate={name}" for name in KEY.index[:3]] + [f"--covariate-file={KEYS / 'macro.csv'}"]


def future(start, values, freq="M"):
    return pd.DataFrame(
        {"date": pd.period_range(start, periods=len(values), freq=freq).astype(str), "x": values}
    )


def test_lags_changes_and_growth_are_those_of_pandas():
    x = pd.Series(LEVELS, MONTHS)
    wanted = {
        "x": x,
        "x:lag=2": x.shift(2),
        "x:change=3": x.diff(3),
        "x:growth=12:lag=1": 100 * x.pct_change(12).shift(1),
    }
    found = read_covariates(MACRO, list(wanted), SERIES)
    assert found.to_numpy() == pytest.approx(pd.DataFrame(wanted).loc["1990":].to_numpy())


def test_a_scenario_is_needed_only_for_what_a_lag_does_not_know():
    known = read_covariates(MACRO, ["x:lag=12"], SERIES, horizon=6)
    assert known["x:lag=12"].iloc[24:].tolist() == LEVELS[36:42].tolist()
    partly = read_covariates(MACRO, ["x:lag=4"], SERIES, scenario=future("1992-01", [101, 102]), horizon=6)
    assert partly["x:lag=4"].iloc[24:].tolist() == [*LEVELS[44:], 101, 102]
    both = read_covariates(
        MACRO.assign(y=LEVELS[::-1]),
        ["x", "y:lag=2"],
        SERIES,
        scenario=future("1992-01", [101, 102]),
        horizon=2,
    )
    assert both.iloc[-1].tolist() == [102, LEVELS[0]]
    assert analysis.forecast(SERIES, 6, covariates=known)["mean"] > 0
    with pytest.raises(InputError, match="Give a --scenario"):
        analysis.forecast(SERIES, 6, covariates=read_covariates(MACRO, ["x:lag=5"], SERIES, horizon=6))


def test_quarters_serve_months_and_say_when_they_look_ahead():
    quarters = future("1989Q4", [3, 1, 4, 1, 5, 9, 2, 6, 5], "Q")
    own, lagged = (read_covariates(quarters, [name], SERIES) for name in ("x", "x:lag=3"))
    assert own["x"].tolist()[:4] == [1, 1, 1, 4] and "covers later months" in own.attrs["warnings"][0]
    assert lagged["x:lag=3"].tolist()[:4] == [3, 3, 3, 1] and lagged.attrs["warnings"] == []
    by_quarter = SERIES.iloc[:8].set_axis(pd.period_range("1990Q1", periods=8, freq="Q"))
    assert read_covariates(MACRO, ["x"], by_quarter)["x"].iloc[0] == pytest.approx(LEVELS[24:27].mean())


@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), (";", "."), ("\t", ",")])
def test_decimals_are_read_whatever_their_mark(tmp_path, separator, decimal):
    text = MACRO.assign(x=LEVELS / 50 + 1e-4).to_csv(
        index=False, sep=separator, decimal=decimal, float_format="%.4f"
    )
    (tmp_path / "m.csv").write_text(f"The economy\n\n{text}")
    assert read_covariates(tmp_path / "m.csv", ["x"], SERIES)["x"].to_numpy() == pytest.approx(
        LEVELS[24:] / 50, abs=2e-4
    )


def test_a_column_of_the_data_follows_its_segment(tmp_path, capsys):
    rows = pd.concat(
        {name: SERIES.assign(x=LEVELS[:24] * k) for name, k in {"a": 1, "b": 2}.items()}, names=["segment"]
    )
    rows.to_csv(path := tmp_path / "d.csv")
    assert read_covariates(path, ["x"], SERIES, segment="b")["x"].tolist() == list(2 * LEVELS[:24])
    assert main(["check", str(path), "--segment", "b"]) == 0
    assert 'The columns "x" hold numbers' in capsys.readouterr().err


@pytest.mark.parametrize(
    ("table", "names", "more", "reason"),
    [
        (MACRO, ["y"], {}, 'no column is named "y". There are .*"x"'),
        (MACRO.drop(30), ["x"], {}, "no row for 1990-07"),
        (MACRO.assign(x=MACRO["x"].mask(MACRO.index == 30)), ["x"], {}, 'row 31: "x" of 1990-07 is empty'),
        (MACRO.assign(x=2.5), ["x"], {}, '"x" is 2.5 in every period'),
        (MACRO.iloc[:-1], ["x"], {}, "from 1988-01 to 1991-11, but 1990-01 to 1991-12"),
        (MACRO, ["x:lag=25"], {}, "1987-12 to 1989-11 is needed"),
        (MACRO, ["x:lag=-1"], {}, "cannot be understood"),
        (MACRO, ["x", "x"], {}, "each once"),
        (MACRO.assign(x=LEVELS - 105), ["x:growth=1"], {}, "Use change"),
        (MACRO, ["x"], {"scenario": future("1992-01", [1] * 5), "horizon": 6}, "covers 5 month"),
        (MACRO, ["x"], {"scenario": future("1992-02", [1] * 12)}, "starts in 1992-02.*\n.*--move-scenario"),
        (MACRO, ["x"], {"scenario": future("1991-01", [1] * 12)}, "ends in 1991-12"),
    ],
)
def test_refusals_name_the_place(table, names, more, reason):
    with pytest.raises(InputError, match=reason):
        read_covariates(table, names, SERIES, **more)


def test_a_scenario_continues_the_history_and_says_when_it_leaves_its_range():
    found = read_covariates(MACRO, ["x:lag=1"], SERIES, scenario=future("1992-01", [105, 300, 0]))
    assert found["x:lag=1"].tolist()[-3:] == [LEVELS[-1], 105, 300]
    assert "reaches 300 in 1992-03" in found.attrs["warnings"][-1]


def test_a_moved_scenario_keeps_its_own_growth():
    later = future("2025Q1", [500, 550], "Q")
    found = read_covariates(MACRO, ["x:growth=1", "x"], SERIES, scenario=later, move_scenario=True)
    growth = found["x:growth=1"].to_numpy()[-6:]  # level to the first quarter's middle, and then spread out
    assert growth[:2] == pytest.approx(0) and np.prod(1 + growth[2:5] / 100) == pytest.approx(1.1)
    assert np.ptp(growth[2:]) < 0.5
    assert found["x"].tolist()[-4:] == [500, 550, 550, 550]
    assert any("It was moved" in text for text in found.attrs["warnings"])


def test_collinear_and_trending_covariates_are_warned_of():
    table = MACRO.assign(twin=LEVELS + np.arange(48) % 2, time=np.arange(48.0))
    collinear, trending = read_covariates(table, ["x", "twin", "time"], SERIES).attrs["warnings"]
    assert '"x", "twin" are collinear' in collinear and '"time" trends' in trending


def test_the_commands_meet_the_key(capsys):
    def run(command, *more):
        assert main([command, str(KEYS / "counts.csv"), *GIVEN, *more, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    for name, found in run("fit")["coefficients"].items():
        assert found["mean"] == pytest.approx(KEY["value"][name], abs=0.6 * KEY["se"][name])
        assert found["sd"] == pytest.approx(KEY["se"][name], rel=0.2)
    report = run("forecast", "--horizon=12", f"--scenario={KEYS / 'adverse.csv'}")
    assert report["quantiles"]["0.5"] == pytest.approx(KEY["value"]["adverse_median_12"], rel=0.12)
    assert "outside its history's range" in report["warnings"][0]
    for more in ([], ["--scenario=a", "--scenario=b"], ["--scenario=missing.csv"]):
        assert main(["forecast", str(KEYS / "counts.csv"), *GIVEN, "--horizon=12", *more]) == 2


def test_the_federal_reserves_files_work_as_published():
    given = {"data_path": real("us_banks"), "covariates": ["Unemployment rate:lag=3"], "move_scenario": True}
    given |= {"covariate_file": real("fed_2025_historic")}
    page = Settings(
        given | {"scenario_paths": [real("fed_2025_baseline"), real("fed_2025_severely_adverse")]}
    )
    fitted = fit(page.series, covariates=page.covariates, draws=400, scores=False)
    tails = analysis.scenario_forecasts(fitted, page.scenarios)[1]
    calm, adverse = tails[tails["month"] == 39]["mean"]
    assert adverse > 3 * calm


@pytest.fixture(scope="module")
def driven():
    """A series whose probit is an AR(1) of its own, plus one that is given in other units."""
    known = latent_paths(0, 0.9, 0.06, np.random.default_rng(1).standard_normal(360))
    series = simulate(360, 50_000, -2.9, 0.9, 0.03, shift=known, seed=2)
    covariates = pd.DataFrame({"z": 1e9 + 1e4 * known}, series.index)
    return series, covariates, fit(series, covariates=covariates, draws=600, scores=False)


def test_coefficients_are_in_the_covariates_units_and_their_odds_are_the_evidences(driven):
    series, covariates, fitted = driven
    assert fit_report(fitted)["coefficients"]["z"]["mean"] == pytest.approx(1e-4, rel=0.1)
    both = covariates.assign(idle=np.random.default_rng(0).normal(size=360))
    wider = fit(series, covariates=both, scores=False)
    effects = analysis.covariate_effects(series, wider, both, priors=Priors())
    # Savage and Dickey's ratio, which is sound where zero lies inside the posterior
    idle = fit_report(wider)["coefficients"]["idle"]
    ratio = stats.norm.pdf(0, 0, 0.25 / both["idle"].std()) / stats.norm.pdf(0, idle["mean"], idle["sd"])
    assert effects["log_odds"][1] == pytest.approx(np.log(ratio), abs=0.3)
    assert 'leans against "idle"' in findings.covariate_effects(effects)


def test_a_lone_covariates_odds_are_those_of_all_together():
    # Far in the posterior's tail, a normal density would overstate these odds tenfold.
    series = read_series(real("us_banks"))
    jobless = read_covariates(real("fed_2025_historic"), ["Unemployment rate"], series)
    settings = {"priors": forecast_priors(1), "draws": 600}
    with_it, without = (
        fit(series, "vasicek", covariates=x, scores=False, **settings) for x in (jobless, None)
    )
    wanted = fit_report(with_it)["log_evidence"] - fit_report(without)["log_evidence"]
    found = analysis.covariate_effects(series, with_it, jobless, seed=1, **settings)
    assert found["log_odds"][0] == pytest.approx(wanted, abs=0.3)


def test_the_parts_are_the_true_ones_and_add_up_to_the_observed_variance(driven):
    series, covariates, fitted = driven
    parts = analysis.correlation_parts(series, fitted, covariates, draws=400).set_index("part")
    yearly = series["defaults"].to_numpy().reshape(30, 12).sum(axis=1) / 50_000
    assert parts["correlation_median"].sum() == pytest.approx(yearly.var(ddof=1) / yearly.mean(), rel=0.07)
    own = latent_paths(0, 0.9, 0.03, np.random.default_rng(2).standard_normal(360))
    given = (covariates["z"].to_numpy() - 1e9) / 1e4
    known, whole = (x.reshape(30, 12).mean(axis=1) for x in (given, given + own))
    assert parts["median"]["Covariates"] == pytest.approx(
        np.cov(known, whole)[0, 1] / whole.var(ddof=1), abs=0.07
    )


def test_a_true_covariate_gains_out_of_sample(driven):
    series, covariates, fitted = driven
    gains = analysis.covariate_gains(series, fitted, covariates, draws=200)
    assert gains["gain"][0] > 20 and gains["gain"][1] > 0.5
    assert gains["gain"][2] > 2 * gains["gain_se"][2] and gains["gain"][3] > 0


def test_a_scenario_moves_the_forecast_as_its_coefficient_says(driven):
    series, covariates, fitted = driven
    coming = pd.period_range(series.index[-1] + 1, periods=1)
    scenarios = {
        str(z): pd.concat([covariates, pd.DataFrame({"z": 1e9 + 1e4 * z}, coming)]) for z in (0, 0.3)
    }
    calm, stressed = analysis.scenario_forecasts(fitted, scenarios)[1]["mean"]
    assert stressed / calm == pytest.approx(ndtr(-2.6) / ndtr(-2.9), rel=0.1)
