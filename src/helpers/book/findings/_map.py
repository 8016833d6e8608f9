"""This build beside the paper: each figure's headline value, and whether each claim holds."""

from typing import NamedTuple

import pandas as pd

from helpers import analysis
from helpers.book._format import number
from helpers.book._page import Page
from helpers.book.findings import _baseline, _routes
from helpers.book.findings._words import ends, inside, rows_with
from helpers.fitting import Fit


class _Results(NamedTuple):
    """What the paper's chapters computed."""

    baseline: Fit
    scaling: pd.DataFrame
    variance: pd.DataFrame
    acf: pd.DataFrame
    moments: pd.DataFrame
    direct: pd.DataFrame
    renormalized: pd.DataFrame


def _results(page: Page) -> _Results:
    monthly = page.fits(scales=page.scales[:1], priors=page.monthly_priors)
    direct = page.fits()
    baseline = monthly["binomial", page.scales[0]]
    return _Results(
        baseline,
        analysis.variance_scaling(page.series, page.scales),
        analysis.predictive_variance(page.series, baseline, page.scales, page.seed),
        analysis.autocorrelations(page.series, baseline, page.scales, page.seed),
        analysis.mixing_moments(baseline, page.scales, page.seed),
        analysis.direct_table(direct),
        analysis.renormalized_table(monthly, direct, page.priors, page.seed, cache=page.cache),
    )


def claims(page: Page) -> pd.DataFrame:
    """Each of the paper's claims: whether it `holds` on the page's data, and the `evidence`."""
    baseline, scaling, variance, acf, moments, direct, renormalized = _results(page)
    ordered = rows_with(moments, paths="ordered")
    wins = _routes.renormalized_wins(renormalized)
    gains = _routes.renormalized_gains(renormalized)
    found = {
        "scaling": (_baseline.slow_scaling(scaling), _baseline.scaling(scaling)),
        "covered": (inside(variance, "observed").all(), _baseline.predictive_variance(variance)),
        "lags": (_baseline.follows_autocorrelation(acf), _baseline.autocorrelation(acf)),
        "order": (_baseline.order_widens(moments), _baseline.mixing(moments)),
        "skew": ((ordered["skewness"] > 0).all(), _baseline.mixing_shape(moments)),
        "correlation": (
            ordered["default_correlation"].is_monotonic_increasing,
            _baseline.effective_correlation(moments),
        ),
        "index": (ordered["probit_index"].is_monotonic_increasing, _baseline.probit_index(moments)),
        "shares": (
            _routes.shares_grow(direct).all(),
            f"{_routes.direct_shares(direct)} {_routes.share_pattern(direct, baseline)}",
        ),
        "lose": (
            (direct[direct["model"] != "binomial"]["delta_elpd_per_block"] < 0).all(),
            _routes.direct_gains(direct),
        ),
        "small": (
            (_routes.coarse_rows(renormalized)["covariance_share"] < _routes.SMALL_SHARE).all(),
            _routes.renormalized_shares(renormalized, direct),
        ),
        "gain": (wins["direct"].all(), gains),
        "code": (wins["by_path"].all(), gains),
        "text": (wins["averaged"].all(), gains),
    }
    return pd.DataFrame([(name, *row) for name, row in found.items()], columns=["claim", "holds", "evidence"])


def _span(table: pd.DataFrame, column: str, spec: str, **chosen: str) -> str:
    return " to ".join(number(row[column], spec) for row in ends(table, **chosen))


def _count(holds: pd.Series) -> str:
    return f"{holds.sum()} of {len(holds)}"


def paper_map(page: Page) -> dict[str, str]:
    """Each figure's and table's headline value."""
    baseline, scaling, variance, acf, moments, direct, renormalized = _results(page)
    scales = page.scales
    means = analysis.posterior_summary(baseline).set_index("parameter")["mean"]
    ordered, shuffled = (ends(moments, paths=order)[1] for order in ("ordered", "shuffled"))
    gain = "delta_elpd_per_block"
    years = analysis.annual_consistency(page.series, {}).set_index("quantity")
    routes = {
        f"{route}_{name}": _span(table, column, spec, model=model)
        for route, table in {"direct": direct, "renormalized": renormalized}.items()
        for name, column, spec, model in [
            ("share", "covariance_share", ".3f", "vasicek"),
            ("rho", "residual_median", ".2g", "vasicek"),
            ("q", "residual_median", ".2g", "davis-lo"),
            ("gain", gain, "+.3f", "vasicek"),
        ]
    }
    return {
        "short": "one month" if scales[0] == 1 else "one quarter",
        "long": f"{scales[-1]} months",
        "variance_ratio": f"{scaling['excess'].iloc[-1] * scales[0] / scales[-1]:.2f}",
        "covered": _count(inside(variance, "observed")),
        "lags": _count(inside(acf, "observed")[acf["scale"].isin([scales[0], scales[-1]])]),
        "all_lags": _count(inside(acf, "observed")),
        "width": f"{_baseline.widening(moments):.1f}",
        "noise": _span(variance, "noise_share", ".0%"),
        "path": _span(variance, "path_share", ".0%"),
        "sd": _span(moments, "sd", ".2f", paths="ordered"),
        "skewness": f"{ordered['skewness']:z.2f}, {shuffled['skewness']:z.2f}",
        "correlation": _span(moments, "default_correlation", ".2g", paths="ordered"),
        "yearly_rate": f"{years['mean']['rate']:.2%}",
        **{name: f"{means[name]:.3f}" for name in ("mu", "phi", "sigma_eta")},
        "half_life": f"{means['half_life']:.1f}",
        "by_path_gain": _span(renormalized, f"{gain}_by_path", "+.3f", model="binomial"),
        "averaged_gain": _span(renormalized, gain, "+.3f", model="binomial"),
        **routes,
    }
