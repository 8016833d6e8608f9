"""What the paper's chapters say of their results. Each function picks the sentence true of its table."""

import numpy as np
import pandas as pd
from scipy import stats

NAMES = {"binomial": "binomial", "vasicek": "Vasicek", "davis-lo": "Davis-Lo"}


def listed(items: object) -> str:
    """1, 2 and 3."""
    *most, last = [str(item) for item in np.atleast_1d(np.asarray(items))]
    return f"{', '.join(most)} and {last}" if most else last


def some(holds: pd.Series, things: str) -> str:
    """All 6 scales, none of the 6 scales, or 4 of the 6 scales."""
    count, total = int(holds.sum()), len(holds)
    if total == 2 and count != 1:
        return f"both {things}" if count else f"neither of the two {things}"
    return f"all {total} {things}" if count == total else f"{count or 'none'} of the {total} {things}"


def ends(table: pd.DataFrame, **chosen: str) -> tuple[pd.Series, pd.Series]:
    """The rows at the shortest and the longest scale, among those with the chosen values."""
    for column, value in chosen.items():
        table = table[table[column] == value]
    table = table.sort_values("scale")
    return table.iloc[0], table.iloc[-1]


def moves(before: float, after: float, spec: str) -> str:
    """Rises from a to b, falls from a to b, or stays at a."""
    if format(before, spec) == format(after, spec):
        return f"stays at {before:{spec}}"
    return f"{'rises' if after > before else 'falls'} from {before:{spec}} to {after:{spec}}"


def inside(table: pd.DataFrame, column: str) -> pd.Series:
    """Whether each row's value lies in its band."""
    return table[column].between(table["lower"], table["upper"])


def slow_scaling(scaling: pd.DataFrame) -> bool:
    """Whether the longest scale's variance is above what independent Gaussian periods give 39 times in 40."""
    last = ends(scaling)[1]
    return bool(last["excess"] > stats.chi2.ppf(0.975, last["blocks"] - 1) / (last["blocks"] - 1))


def prior(table: pd.DataFrame) -> str:
    """Whether the prior can produce data like these."""
    drawn = table.iloc[1:].set_index("source")
    below = pd.Series({name: np.mean(drawn[name].dropna() < table[name].iloc[0]) for name in drawn})
    outcome = "allow" if below.between(0.025, 0.975).all() else "rarely produce"
    return (
        f"The priors {outcome} data like these: {below['level']:.0%} of the simulated series have a lower "
        f"mean rate, and {below['swing']:.0%} swing less."
    )


def memory(summary: pd.DataFrame) -> str:
    """The baseline's half-life."""
    row = summary.set_index("parameter").loc["half_life"]
    return (
        f"Under these priors, a departure from the long-run level halves in {row['median']:.1f} months "
        f"(95% interval {row['lower']:.1f} to {row['upper']:.1f})."
    )


def recovery(table: pd.DataFrame) -> str:
    """How many intervals hold the truth."""
    return f"The true value lies inside {some(inside(table, 'truth'), 'intervals')}."


def engines(table: pd.DataFrame) -> str:
    """Whether the two engines agree."""
    if (table["z"].abs() < 4).all():
        return "The two engines agree on every parameter, within four Monte Carlo standard errors."
    return (
        f"The engines disagree on {listed(table['parameter'][~(table['z'].abs() < 4)])}: treat this fit "
        "with care."
    )


def scaling(table: pd.DataFrame) -> str:
    """Fig. 1."""
    first, last = ends(table)
    if first["variance"] == 0:
        return "The default rate never changes, so there is no variance to scale."
    reading = (
        "Averaging calms the rate more slowly than it would calm independent periods."
        if slow_scaling(table)
        else (
            f"With {last['blocks']:.0f} blocks, that is no sign that the rate calms more slowly than "
            "independent periods would."
        )
    )
    return (
        f"Over {last['scale']:.0f}-month blocks the rate keeps {last['variance'] / first['variance']:.0%} "
        f"of its {first['scale']:.0f}-month variance, where independence would leave "
        f"{first['scale'] / last['scale']:.0%}. {reading}"
    )


def benchmarks(table: pd.DataFrame) -> str:
    """Table I."""
    gaps = table[(table["source"] == "difference") & (table["quantity"] == "rate")]
    sentences = [
        f"Over the {row['count']:.0f} years shared with {row['benchmark']}, the yearly rate differs by "
        f"{100 * row['mean']:+.3f} percentage points on average, with a standard deviation of "
        f"{100 * row['std']:.3f}."
        if row["count"] > 1
        else f"The series shares fewer than two calendar years with {row['benchmark']}."
        for _, row in gaps.iterrows()
    ]
    return (
        " ".join(sentences)
        or "No yearly benchmark was given, so the table describes the series' own years alone."
    )


def predictive_variance(table: pd.DataFrame) -> str:
    """Fig. 2."""
    missed = table["scale"][~inside(table, "observed")]
    where = f" It lies outside at k = {listed(missed)}." if 0 < len(missed) < len(table) else ""
    return (
        "The data's variance lies inside the baseline's band at "
        f"{some(inside(table, 'observed'), 'scales')}.{where}"
    )


def variance_parts(table: pd.DataFrame) -> str:
    """Fig. 7."""
    first, last = ends(table)
    if np.isnan(first["total_share"] + last["total_share"]):
        return "The default rate does not vary at every scale, so there is no variance to share out."
    return (
        f"From k = {first['scale']:.0f} to k = {last['scale']:.0f}, binomial noise's share of the data's "
        f"variance {moves(first['noise_share'], last['noise_share'], '.0%')}, and the moving probability's "
        f"{moves(first['path_share'], last['path_share'], '.0%')}."
    )


def autocorrelation(table: pd.DataFrame) -> str:
    """Figs. 3 and 8."""
    first = table.iloc[0]
    return (
        f"At k = {first['scale']:.0f}, the rate has a correlation of {first['observed']:.2f} with the "
        f"next period's, where the baseline gives {first['median']:.2f}. The data lies inside the band at "
        f"{some(inside(table, 'observed'), 'lags')} shown."
    )


def mixing(moments: pd.DataFrame) -> str:
    """Fig. 4."""
    ordered, shuffled = ends(moments, paths="ordered")[1], ends(moments, paths="shuffled")[1]
    return (
        f"At k = {ordered['scale']}, the mixing distribution is {ordered['sd'] / shuffled['sd']:.1f} times "
        "as wide with the periods in their true order as with the same periods shuffled."
    )


def mixing_shape(moments: pd.DataFrame) -> str:
    """Fig. 10."""
    ordered, shuffled = ends(moments, paths="ordered")[1], ends(moments, paths="shuffled")[1]
    return (
        f"At k = {ordered['scale']}, skewness is {ordered['skewness']:.2f} in order and "
        f"{shuffled['skewness']:.2f} shuffled; excess kurtosis is {ordered['excess_kurtosis']:.2f} and "
        f"{shuffled['excess_kurtosis']:.2f}."
    )


def effective_correlation(moments: pd.DataFrame) -> str:
    """Fig. 11."""
    (first, last), shuffled = ends(moments, paths="ordered"), ends(moments, paths="shuffled")[1]
    return (
        f"From k = {first['scale']} to k = {last['scale']}, the effective default correlation "
        f"{moves(first['default_correlation'], last['default_correlation'], '.2g')}, in a model where no "
        f"obligor affects another. Shuffled paths give {shuffled['default_correlation']:.2g} at k = "
        f"{last['scale']}."
    )


def direct_shares(table: pd.DataFrame) -> str:
    """Fig. 5(a)."""
    pairs = {NAMES[model]: ends(table, model=model) for model in ("vasicek", "davis-lo")}
    parts = [
        f"{moves(a['covariance_share'], b['covariance_share'], '.1%')} under {name}"
        for name, (a, b) in pairs.items()
    ]
    first, last = ends(table)
    return (
        f"From k = {first['scale']} to k = {last['scale']}, the covariance share {parts[0]}, and {parts[1]}."
    )


def direct_gains(table: pd.DataFrame) -> str:
    """Fig. 5(b)."""
    rows = table[table["model"] != "binomial"]
    gain, error = rows["delta_elpd_per_block"], rows["delta_elpd_se"]
    return (
        f"By WAIC, an extension scores below the plain binomial model in {some(gain < 0, 'fits')}, by more "
        f"than two standard errors in {(gain < -2 * error).sum() or 'none'}. It is ahead by that margin in "
        f"{(gain > 2 * error).sum() or 'none'}."
    )


def coarse_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The extensions' rows at the scales that are really coarse-grained."""
    return table[(table["model"] != "binomial") & (table["scale"] > table["scale"].min())]


def renormalized_shares(table: pd.DataFrame, direct: pd.DataFrame) -> str:
    """Fig. 6(a)."""
    return (
        f"Beyond k = {table['scale'].min()}, the covariance share is at most "
        f"{coarse_rows(table)['covariance_share'].max():.1%} on the renormalized route, against "
        f"{coarse_rows(direct)['covariance_share'].max():.1%} in the direct fits."
    )


def renormalized_gains(table: pd.DataFrame) -> str:
    """Fig. 6(b), under both ways of scoring the binomial."""
    rows, binomial = coarse_rows(table), table[table["model"] == "binomial"].set_index("scale")
    ahead = {
        column: rows["delta_elpd_per_block"] > rows["scale"].map(binomial[column])
        for column in ("delta_elpd_per_block", "delta_elpd_per_block_by_path")
    }
    return (
        "The renormalized extensions beat the direct binomial fit in "
        f"{some(rows['delta_elpd_per_block'] > 0, 'cases')}. They beat the renormalized binomial in "
        f"{ahead['delta_elpd_per_block_by_path'].sum() or 'none'} when it is scored path by path, and in "
        f"{ahead['delta_elpd_per_block'].sum() or 'none'} when it is scored as they are."
    )


def residuals(table: pd.DataFrame) -> str:
    """Fig. 12."""
    (rho, last_rho), (q, last_q) = ends(table, model="vasicek"), ends(table, model="davis-lo")
    return (
        f"From k = {rho['scale']} to k = {last_rho['scale']}, the median asset correlation "
        f"{moves(rho['residual_median'], last_rho['residual_median'], '.2g')}, and the median contagion "
        f"probability {moves(q['residual_median'], last_q['residual_median'], '.2g')}."
    )


def convergence(table: pd.DataFrame) -> str:
    """Whether the fits can be trusted."""
    passed = some(table["warnings"] == 0, "fits")
    return (
        f"{passed[0].upper()}{passed[1:]} passed every check. The smallest effective sample size is "
        f"{table['ess'].min():,.0f}."
    )


def count_distributions(table: pd.DataFrame) -> str:
    """Appendix B's formulas against simulated obligors."""
    p_values = table.groupby("model", sort=False)["p_value"].first()
    outcome = (
        "None is rejected at the 0.1% level."
        if p_values.min() > 0.001
        else "That is a mismatch at the 0.1% level."
    )
    return (
        f"Chi-square tests give p = {listed([f'{p:.2f} ({NAMES[m]})' for m, p in p_values.items()])}. "
        f"{outcome}"
    )


def delta_method(table: pd.DataFrame) -> str:
    """Appendix B's approximation against the exact mixing distribution."""
    fitted, small = (ends(table, swing=swing)[1] for swing in ("fitted", "a tenth"))
    return (
        f"At k = {fitted['scale']}, the approximation gives {fitted['ratio']:.0%} of the exact standard "
        f"deviation at the fitted swing, and {small['ratio']:.1%} of it at a tenth of that swing."
    )


def route_columns() -> dict[str, tuple[str, str]]:
    """How Tables III and IV are headed and rounded."""
    return {
        "model": ("Model", ""),
        "scale": ("k", "d"),
        "residual_median": ("Residual", ".1e"),
        "covariance_share": ("Cov. share", ".1%"),
        "delta_waic": ("Change in WAIC", "+.0f"),
        "delta_elpd_per_block": ("Gain per block", "+.3f"),
        "delta_elpd_se": ("Its error", ".3f"),
        "model_over_data": ("Model / data", ".2f"),
    }
