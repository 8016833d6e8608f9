"""A forecast's futures give back its figures."""

import numpy as np
import pytest

import coarse_defaults as cd


@pytest.mark.parametrize(("model", "obligors"), [("auto", None), ("davis-lo", 700)])
def test_the_futures_give_the_mean_the_quantiles_and_the_pds(model, obligors):
    series = cd.simulate(72, 5000, -2.7, 0.9, 0.08, q=1e-4, seed=1)
    ahead = cd.forecast(series, 6, model=model, obligors=obligors, calendar="off")
    futures = ahead.futures
    weights = futures["weight"].to_numpy()
    totals = futures["defaults"].sum("date").to_numpy()
    assert weights.sum() == pytest.approx(1) and futures["defaults"].min() >= 0
    assert weights @ totals == pytest.approx(ahead.mean)
    for level, count in ahead.quantiles.items():
        assert np.quantile(totals, float(level), weights=weights, method="inverted_cdf") == count
    cumulative = weights @ (1 - (1 - futures["pd"]).cumprod("date")).to_numpy()
    assert list(futures["date"]) == list(ahead.pds["date"])
    assert cumulative == pytest.approx(ahead.pds["cumulative"])
    by_date = weights @ futures["defaults"].to_numpy()
    assert by_date == pytest.approx(ahead.obligors * ahead.pds["marginal"], rel=0.02)
