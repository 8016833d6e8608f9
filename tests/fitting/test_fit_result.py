"""A `Fit` as a user meets it: its text, its keys, its chart and its export to ArviZ."""

import json

import arviz as az
import matplotlib as mpl
import numpy as np
import pytest
from known import DEMO, FITS, series_named

import coarse_defaults as cd
from coarse_defaults.cli import main

SEASONAL = DEMO / "seasonal.csv"


@pytest.mark.parametrize("calendar", ["off", "on"])
def test_a_fit_says_what_the_command_prints(calendar, capsys):
    fitted = cd.fit(cd.read_series(SEASONAL), "vasicek", scale=3, calendar=calendar)
    line = ["fit", str(SEASONAL), "--model", "vasicek", "--scale", "3", "--calendar", calendar]
    assert main(line) == 0
    assert capsys.readouterr().out == f"{fitted.summary()}\n"
    assert main([*line, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == fitted.to_dict() == {key: getattr(fitted, key) for key in printed}
    assert ("calendar" in printed) == (calendar == "on")
    caution = fitted.summary().splitlines()[-1]
    assert "priors" in caution and "`verdict`" in caution and ("calendar" in caution) == (calendar == "off")


def test_a_plot_leaves_matplotlibs_settings_alone():
    fitted = cd.fit(cd.read_series(SEASONAL), scale=12, draws=200)
    mpl.get_backend()  # the first figure would choose one
    before = dict(mpl.rcParams)
    assert fitted.plot().axes[0].has_data()
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize("model", ["binomial", "vasicek", "davis-lo"])
@pytest.mark.parametrize(("name", "scale"), [("corporate", 1), ("corporate", 12), ("us_banks", 1)])
def test_arviz_finds_as_many_effective_draws_as_there_are(name, scale, model):
    series = series_named(name) if name == "us_banks" else cd.read_series(DEMO / f"{name}.csv")
    ratios = []
    for seed in range(2):
        # With the first seed, a chapter or test_engine.py makes the same fit.
        fitted = cd.fit(series, model, scale, seed=seed, scores=seed == 0, cache=FITS)
        sizes = az.ess(fitted.to_arviz(), var_names=list(fitted.parameters))
        ratios.append([float(sizes[each]) for each in fitted.parameters] / fitted.effective_sizes)
    # ArviZ's estimate has a noise of about a tenth. Copies that lay apart would give 1.5 to 1.9.
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)
    assert np.array(ratios) == pytest.approx(1, abs=0.35)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_summarises_and_scores_an_export():
    counts = cd.simulate(60, 3000, -2.9, 0.9, 0.03, seed=3)
    fitted = cd.fit(counts, calendar="on")
    exported = fitted.to_arviz()
    summary = az.summary(exported, var_names=list(fitted.parameters), round_to=8)
    assert summary["mean"].to_dict() == pytest.approx({k: v["mean"] for k, v in fitted.parameters.items()})
    loo = az.loo(exported)
    assert (loo.elpd_loo if az.__version__.startswith("0.") else loo.elpd) == pytest.approx(
        fitted.elpd_loo, abs=1
    )
    assert exported.posterior["coefficients"].dims == ("chain", "draw", "column")
    assert exported.observed_data["defaults"].sel(block="1981-02") == counts["defaults"].iloc[1]
    # Each draw keeps its own path and log-likelihood through the reordering.
    ours = np.column_stack([fitted.draws("phi"), fitted.draws("probit"), fitted.log_likelihood])
    parts = exported.posterior["phi"], exported.posterior["probit"], exported.log_likelihood["defaults"]
    theirs = np.column_stack([part[0] for part in parts])
    assert np.array_equal(np.unique(ours, axis=0), np.unique(theirs, axis=0))
