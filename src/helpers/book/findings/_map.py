"""This build's side of the page that maps the paper to the book."""

import pandas as pd

from helpers import analysis
from helpers.analysis import Fits
from helpers.book._page import Page
from helpers.book.findings._baseline import slow_scaling
from helpers.book.findings._routes import coarse_rows
from helpers.book.findings._words import ends, inside


def _span(table: pd.DataFrame, column: str, spec: str, **chosen: str) -> str:
    return " to ".join(format(row[column], spec) for row in ends(table, **chosen))


def _count(holds: pd.Series) -> str:
    return f"{holds.sum()} of {len(holds)}"


def paper_map(page: Page, monthly: Fits, direct_fits: Fits) -> dict[str, str]:
    """Each figure's and table's headline value, and whether each claim holds."""
    series, scales, baseline = page.series, page.scales, monthly["binomial", page.scales[0]]
    scaling = analysis.variance_scaling(series, scales)
    variance = analysis.predictive_variance(series, baseline, scales, page.seed)
    acf = analysis.autocorrelations(series, baseline, scales, page.seed)
    moments = analysis.mixing_moments(baseline, scales, page.seed)
    direct = analysis.direct_table(direct_fits)
    renormalized = analysis.renormalized_table(monthly, direct_fits, page.priors, page.seed, cache=page.cache)
    means = analysis.posterior_summary(baseline).set_index("parameter")["mean"]
    ordered, shuffled = (ends(moments, paths=order)[1] for order in ("ordered", "shuffled"))
    gain, coarse = "delta_elpd_per_block", coarse_rows(renormalized)
    binomial = renormalized[renormalized["model"] == "binomial"].set_index("scale").loc[coarse["scale"]]
    shares = direct[direct["model"] != "binomial"].groupby("model")["covariance_share"]
    claims = {
        "scaling": slow_scaling(scaling),
        "covered": inside(variance, "observed").all(),
        "lags": inside(acf, "observed").mean() >= 0.9,
        "order": ordered["sd"] > shuffled["sd"],
        "correlation": moments[moments["paths"] == "ordered"]["default_correlation"].is_monotonic_increasing,
        "shares": (shares.last() > shares.first()).all(),
        "lose": (direct[direct["model"] != "binomial"][gain] < 0).all(),
        "small": (coarse["covariance_share"] < 0.05).all(),
        "gain": (coarse[gain] > 0).all(),
        "code": (coarse[gain] > binomial[f"{gain}_by_path"].to_numpy()).all(),
        "text": (coarse[gain] > binomial[gain].to_numpy()).all(),
    }
    routes = {
        f"{route}_{name}": _span(table, column, spec, model=model)
        for route, table in {"direct": direct, "renormalized": renormalized}.items()
        for name, column, spec, model in [
            ("share", "covariance_share", ".3f", "vasicek"),
            ("rho", "residual_median", ".1e", "vasicek"),
            ("q", "residual_median", ".1e", "davis-lo"),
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
        "width": f"{ordered['sd'] / shuffled['sd']:.1f}",
        "noise": _span(variance, "noise_share", ".0%"),
        "path": _span(variance, "path_share", ".0%"),
        "sd": _span(moments, "sd", ".2f", paths="ordered"),
        "skewness": f"{ordered['skewness']:.2f}, {shuffled['skewness']:.2f}",
        "correlation": _span(moments, "default_correlation", ".5f", paths="ordered"),
        "yearly_rate": f"{analysis.annual_consistency(series, {}).set_index('quantity')['mean']['rate']:.2%}",
        **{name: f"{means[name]:.3f}" for name in ("mu", "phi", "sigma_eta")},
        "half_life": f"{means['half_life']:.1f}",
        "by_path_gain": _span(renormalized, f"{gain}_by_path", "+.3f", model="binomial"),
        "averaged_gain": _span(renormalized, gain, "+.3f", model="binomial"),
        **routes,
        **{f"claim_{name}": "holds" if holds else "does not hold" for name, holds in claims.items()},
    }
