"""Covariates and scenarios: fitting them, and forecasting with them."""

import json

import numpy as np
import pandas as pd
import pytest
from known import KEYS, forecaster, monthly, path, quick_joint, real
from scipy.special import ndtr

import coarse_defaults as cd
from coarse_defaults.cli import main
from coarse_defaults.forecasting.economy import going_on
from coarse_defaults.forecasting.forecaster import as_forecaster
from coarse_defaults.forecasting.outlook import scenario_forecasts
from coarse_defaults.model.latent import latent_paths
from coarse_defaults.settings import Settings
from helpers.book.page import Page

KEY = pd.read_csv(KEYS / "covariate_key.csv", index_col="name")
GRADES = KEYS / "grades"
GIVEN = [f"--covariate={name}" for name in KEY.index[:3]] + [f"--covariate-file={KEYS / 'macro.csv'}"]


def future(start, values, freq="M"):
    return pd.DataFrame(
        {"date": pd.period_range(start, periods=len(values), freq=freq).astype(str), "x": values}
    )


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
    counts = cd.read_series(real("us_banks"))
    jobless = cd.read_covariates(real("fed_2025_historic"), ["Unemployment rate:lag=3"], counts)
    scenarios = {
        name: jobless.under(real(f"fed_2025_{name}"), move_scenario=True)
        for name in ("baseline", "severely_adverse")
    }
    fitted = cd.fit(counts, covariates=jobless, draws=400, scores=False)
    tails = scenario_forecasts(as_forecaster(fitted), scenarios)[1]
    calm, adverse = tails[tails["month"] == 39]["mean"]
    assert adverse > 3 * calm


def test_a_scenario_moves_the_forecast_as_its_coefficient_says():
    known = latent_paths(0, 0.9, 0.06, np.random.default_rng(1).standard_normal(360))
    series = cd.simulate(360, 50_000, -2.9, 0.9, 0.03, shift=known, seed=2)
    history = pd.DataFrame({"date": series.index.astype(str), "x": 1e9 + 1e4 * known})
    given = {"model": "binomial", "calendar": "off", "covariates": cd.read_covariates(history, ["x"], series)}
    calm, stressed = (
        cd.forecast(series, 1, scenario=future(series.index[-1] + 1, [1e9 + 1e4 * z] * 2), **given)
        for z in (0, 0.3)
    )
    assert calm.fit.coefficients["x"]["mean"] == pytest.approx(1e-4, rel=0.1)
    assert stressed.mean / calm.mean == pytest.approx(ndtr(-2.6) / ndtr(-2.9), rel=0.1)


def test_a_forecast_needs_no_scenario_for_what_a_lag_knows():
    series = monthly(np.arange(24) % 5, 1000)
    history = future("1988-01", np.arange(48) ** 2 % 17)
    assert cd.forecast(series, 6, covariates=cd.read_covariates(history, ["x:lag=6"], series)).mean > 0
    with pytest.raises(cd.InputError, match="Give a --scenario"):
        cd.forecast(series, 6, covariates=cd.read_covariates(history, ["x:lag=5"], series))
    with pytest.raises(cd.InputError, match="needs --covariate"):
        cd.forecast(series, 6, scenario=future("1992-01", [1] * 6))


def test_the_command_the_book_and_the_joint_fit_all_use_what_a_lag_knows(tmp_path, capsys, few_futures):
    leading = np.append(2 * path(1, 72), np.full(12, 0.4))  # its last year has yet to act
    future("1980-01", leading).to_csv(tmp_path / "macro.csv", index=False)
    series = cd.simulate(72, 10**5, -2.9, 0.5, 0.005, shift=leading[:72])
    series.to_csv(tmp_path / "counts.csv")
    truth = 1 - ndtr(2.5) ** 12
    files = {"data_path": str(tmp_path / "counts.csv"), "covariate_file": str(tmp_path / "macro.csv")}

    line = ["forecast", files["data_path"], "--covariate-file", files["covariate_file"], "--horizon=12"]
    assert main([*line, "--covariate=x:lag=12", "--calendar=off", "--json"]) == 0
    mean = json.loads(capsys.readouterr().out)["mean"]
    assert mean == pytest.approx(10**5 * truth, rel=0.08)

    given = files | {"covariates": "x:lag=12", "calendar": "off", "output_dir": str(tmp_path / "out")}
    page = Page("forecast", Settings.of(given))
    fitted = page.favoured_fit(page.foreseen)
    today, cycle = fitted.term_structure(12).query("month == 12")["mean"]
    assert today == pytest.approx(mean, rel=0.005)
    assert cycle == pytest.approx(12 * series["defaults"].mean(), rel=0.05)
    fans, *_ = scenario_forecasts(fitted, {})
    assert fans.set_index("month")["mean"][12] == pytest.approx(mean, rel=0.005)

    other = cd.simulate(72, 10**5, -3.2, 0.5, 0.005, shift=leading[:72], seed=1)
    joint = quick_joint({"a": series, "b": other}, covariates=page.covariates)
    for pds in (joint.forecast(12).pds, joint.scenario_pds({})[0]):
        assert pds["cumulative"][11] == pytest.approx(mean / 10**5, rel=0.05)


def test_without_a_scenario_each_covariate_keeps_the_last_value_that_is_known():
    series = monthly(np.arange(24) % 5, 1000)
    history = future("1989-01", np.arange(35) ** 2 % 17)  # a month short of the counts
    covariates = cd.read_covariates(history, ["x:lag=1", "x:lag=3"], series)
    held = going_on(covariates, pd.period_range("1992-01", periods=4, freq="M"), hold=True).frame.tail(4)
    before, last = history["x"].tail(2)
    assert held["x:lag=1"].tolist() == [last] * 4 and held["x:lag=3"].tolist() == [before, last, last, last]


def test_each_scenario_runs_to_its_own_end_and_moves_the_pd_as_the_coefficient_says():
    series = cd.simulate(120, 10**6, -2.9, 0.8, 0.005, shift=path(1, 120))
    past = pd.DataFrame({"z": path(1, 120)}, series.index)
    dates = pd.period_range(series.index[-1] + 1, periods=24)
    scenarios = {
        "calm": cd.Covariates(pd.concat([past, pd.DataFrame({"z": 0.0}, dates[:6])])),
        "bad": cd.Covariates(pd.concat([past, pd.DataFrame({"z": 0.3}, dates)])),
    }
    fans, _, warnings = scenario_forecasts(forecaster(series, covariates=cd.Covariates(past)), scenarios)
    assert not any("cannot tell" in text for text in warnings)
    assert fans["cumulative"].to_numpy() == pytest.approx(fans["mean"] / 10**6, rel=0.002)

    by_scenario = fans.groupby("scenario", sort=False)
    assert by_scenario["date"].last().tolist() == ["1991-06", "1992-12"]
    assert by_scenario["marginal"].first().tolist() == pytest.approx(ndtr([-2.9, -2.6]), rel=0.08)


def test_one_thin_series_says_that_it_cannot_sign_a_scenario(capsys):
    files = ["--covariate-file", GRADES / "macro.csv", "--scenario", GRADES / "adverse.csv"]
    line = ["forecast", GRADES / "counts.csv", "--segment", "AA", "--horizon", 12, "--covariate", "jobless"]
    assert main(list(map(str, line + files))) == 0
    (warning,) = [text for text in capsys.readouterr().err.splitlines() if "raise defaults or lower" in text]
    assert "--joint" in warning

    series = cd.read_series(GRADES / "counts.csv", segment="AAA")
    adverse = cd.read_covariates(
        GRADES / "macro.csv", ["jobless"], series, scenario=GRADES / "adverse.csv", horizon=12
    )
    fitted = forecaster(series, calendar="off", covariates=adverse, draws=400)
    *_, warnings = scenario_forecasts(fitted, {"adverse": adverse})
    assert any('"adverse" may raise' in text for text in warnings)
