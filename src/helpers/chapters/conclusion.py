"""The paper's claims, each judged by its interval on this build's data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from coarse_defaults.fitting.result import Fit
from coarse_defaults.forecasting.scoring import COARSE_GRAINED, prediction_scores
from coarse_defaults.results import band, interval
from coarse_defaults.words import as_odds, false_alarm, listed, named
from helpers.analysis.mixing import mixing_by_path
from helpers.analysis.routes import Fits, direct_table, renormalized_table, score_table
from helpers.analysis.scaling import autocorrelations, predictive_variance, variance_scaling
from helpers.analysis.unseen import out_of_sample
from helpers.book.page import Page
from helpers.phrases import above, ends, inside, some

from . import baseline, coarse_graining
from .direct import SMALL_SHARE, at_the_ends, share_gap
from .renormalized import coarse_rows, renormalized_leads
from .robustness import direct_rivals, held

_CANNOT_FAIL = "The paths all but copy the counts."
_OUR_TESTS = ("memory", "calendar", "loo", "text", "unseen", "coverage")  # the paper claims none of these
_OUR_PART = "Our own tests"


class _Claim(NamedTuple):
    claim: str
    statement: str
    answer: str  # "holds", "fails", "cannot tell" or "cannot fail"
    evidence: str


def _test(passed: bool) -> str:
    return "holds" if passed else "fails"


def _by_vote(claim: str, statement: str, lower: ArrayLike, upper: ArrayLike, things: str = "fits") -> _Claim:
    """That many quantities are positive. It holds if most clearly are, and fails if any clearly is not."""
    agree = np.greater(lower, 0)
    disagree = np.less(upper, 0)
    answer = "holds" if agree.mean() > 0.5 else "cannot tell"
    evidence = f"Of {agree.size} {things}: {agree.sum()} for, {disagree.sum()} against."
    return _Claim(claim, statement, "fails" if disagree.any() else answer, evidence)


def _of_the_baseline(page: Page, fitted: Fit) -> Iterator[_Claim]:
    scaling = variance_scaling(page.series, page.scales)
    variance = predictive_variance(fitted, page.scales, page.seed)
    acf = autocorrelations(fitted, page.scales, page.seed)
    excess = ends(scaling)[1]["excess"]
    statement = "The rate's variance falls more slowly than 1/k"
    answer = coarse_graining.scaling_answer(scaling)
    evidence = f"{excess:.1f} times the 1/k line." if answer == "holds" else coarse_graining.scaling(scaling)
    yield _Claim("scaling", statement, answer, evidence)

    covered = inside(variance, "observed")
    followed = baseline.follows_autocorrelation(acf)
    lags = some(inside(acf, "observed"), "lags")
    for claim, what, passed, evidence in [
        ("covered", "variance", covered.all(), f"Inside the band at {some(covered, 'scales')}."),
        (
            "lags",
            "autocorrelation",
            followed,
            f"Inside the band at {lags}{'' if followed else ', with misses that matter'}.",
        ),
    ]:
        statement = f"Posterior paths give the data's {what}"
        if passed and baseline.copies_the_counts(variance):
            yield _Claim(claim, statement, "cannot fail", _CANNOT_FAIL)
        else:
            yield _Claim(claim, statement, _test(passed), evidence + false_alarm(page.is_demo, not passed))

    passed, year = baseline.harder_test(acf)
    evidence = (
        "{observed:z.2f} at {lag:.0f} months, against {new_lower:z.2f} to {new_upper:z.2f}.".format_map(year)
    )
    yield _Claim(
        "memory",
        "New paths give the data's autocorrelation",
        _test(passed),
        evidence + false_alarm(page.is_demo, not passed),
    )

    verdict = page.verdict()
    answer = {"yes": "fails", "no": "holds"}.get(verdict.calendar, "cannot tell")
    log_odds = verdict.calendar_log_bayes_factor
    evidence = "That was not asked." if log_odds is None else f"Its Bayes factor is {as_odds(log_odds)}."
    yield _Claim("calendar", "There is no calendar (seasonality)", answer, evidence)


def _of_the_mixing(page: Page, fitted: Fit) -> Iterator[_Claim]:
    moments = mixing_by_path(fitted, page.scales, page.seed)
    short = moments[page.scales[0], "ordered"]
    long = moments[page.scales[-1], "ordered"]
    for claim, statement, ratio in [
        (
            "order",
            "The months' order widens the mixing distribution",
            long["sd"] / moments[page.scales[-1], "shuffled"]["sd"],
        ),
        (
            "correlation",
            "The default correlation grows with k",
            long["default_correlation"] / short["default_correlation"],
        ),
        ("index", "So does the probit index", long["probit_index"] / short["probit_index"]),
    ]:
        lower, _, upper = interval(ratio)
        yield _Claim(claim, statement, above(lower, upper, 1), f"{lower:.2f} to {upper:.2f} times.")
    skews = band(np.column_stack([moments[scale, "ordered"]["skewness"] for scale in page.scales]))
    statement = "The mixing distribution is skewed to the right"
    yield _by_vote("skew", statement, skews["lower"], skews["upper"], "scales")


def _lead(claim: str, statement: str, lead: pd.Series, error: pd.Series) -> _Claim:
    return _by_vote(claim, statement, lead - 2 * error, lead + 2 * error)


def _of_the_routes(page: Page, monthly: Fits) -> Iterator[_Claim]:
    fits = page.fits()
    direct = direct_table(fits)
    renormalized = renormalized_table(monthly, fits, page.priors, page.seed, cache=page.cache)
    first, last = at_the_ends(direct)
    changes = [
        f"{named(start.model)} {start.covariance_share:.0%} to {end.covariance_share:.0%} "
        f"({end.covariance_share_lower:.0%} to {end.covariance_share_upper:.0%})"
        for start, end in zip(first.itertuples(), last.itertuples(), strict=True)
    ]
    answer = above(*share_gap(last, first))
    yield _Claim("shares", "Direct covariance shares grow with k", answer, f"{'; '.join(changes)}.")

    scores = score_table(fits if page.engine == "exact" else page.fits(engine="exact"))
    yield _lead(
        "lose", "Direct extensions lose by WAIC, an unreliable score here", -scores["waic"], scores["waic_se"]
    )
    yield _lead("loo", "Direct extensions lose by leave-one-out too", -scores["loo"], scores["loo_se"])

    rows = coarse_rows(renormalized)
    lower, upper = share_gap(rows[["model", "scale"]].merge(direct), rows)
    small = above(-rows["covariance_share_upper"], -rows["covariance_share_lower"], -SMALL_SHARE)
    largest = rows.nlargest(1, "covariance_share").iloc[0]
    evidence = "The largest is {covariance_share:.1%} (95% limit {covariance_share_upper:.1%}).".format_map(
        largest
    )
    yield _Claim("small", f"Renormalized shares are small (our bar is {SMALL_SHARE:.0%})", small, evidence)
    yield _by_vote("lower", "Renormalizing lowers each model's share", lower, upper)

    leads = renormalized_leads(renormalized)
    yield _lead("gain", "Renormalized extensions beat the direct binomial", *leads["direct"])
    yield _lead("code", "They beat the renormalized one, by the author's scoring", *leads["by_path"])
    yield _lead("text", "Renormalized extensions win when all are scored alike", *leads["averaged"])


def _out_of_sample(page: Page) -> Iterator[_Claim]:
    skill = prediction_scores(out_of_sample(page))
    rivals = direct_rivals(skill)
    statement = "Coarse-graining predicts unseen blocks better than direct fits"
    if rivals.empty:
        yield _Claim("unseen", statement, "cannot tell", "The history is too short.")
        return
    yield _lead("unseen", statement, -rivals["gain"], rivals["gain_se"])
    yield _coverage(skill[skill["method"] == COARSE_GRAINED], page.is_demo)


def _coverage(rows: pd.DataFrame, is_demo: bool) -> _Claim:
    """It fails only where so few counts were held that a 95% interval for their share ends below 90%."""
    counts = (rows["coverage"] * rows["blocks"]).round()
    passed = bool(np.all(stats.binom.cdf(counts, rows["blocks"], 0.9) >= 0.025))
    evidence = f"They held {held(rows)}.{false_alarm(is_demo, not passed)}"
    return _Claim("coverage", "Its 90% intervals hold enough counts", _test(passed), evidence)


def claims(page: Page) -> pd.DataFrame:
    """Each of the paper's claims, and this book's harder tests of them: the `answer`, and the `evidence`."""
    monthly = page.fits(scales=page.scales[:1], priors=page.monthly_priors)
    fitted = monthly["binomial", page.scales[0]]
    parts = {
        "The baseline": _of_the_baseline(page, fitted),
        "Correlation without dependence": _of_the_mixing(page, fitted),
        "Direct and renormalized fits": _of_the_routes(page, monthly),
        _OUR_PART: _out_of_sample(page),
    }
    table = pd.concat(
        [pd.DataFrame(rows).assign(part=part) for part, rows in parts.items()], ignore_index=True
    )
    table["whose"] = np.where(table["claim"].isin(_OUR_TESTS), "ours", "paper")
    table.loc[table["whose"] == "ours", "part"] = _OUR_PART
    table = table.sort_values("whose", ascending=False, kind="stable", ignore_index=True)
    return table.assign(holds=table["answer"].isin(["holds", "cannot fail"]))


def tally(table: pd.DataFrame) -> str:
    """The paper's claims, counted apart from our own tests."""
    papers = table["answer"][table["whose"] == "paper"]
    ours = table["answer"][table["whose"] == "ours"]
    return (
        f"Of the paper's {len(papers)} claims, this series bears out {(papers == 'holds').sum() or 'none'} "
        f"and contradicts {(papers == 'fails').sum() or 'none'}. It fails "
        f"{(ours == 'fails').sum() or 'none'} of our own {len(ours)} tests."
    )


def show_claims(page: Page, table: pd.DataFrame) -> None:
    """The tally, what may lie behind any failures, and the table."""
    failed = table[table["answer"] == "fails"]
    said = tally(table)
    answer = page.verdict()
    found = {"a calendar": answer.calendar, "dependence within a period": answer.same_month_dependence}
    lacking = [name for name in found if found[name] == "yes"]
    if len(failed) and lacking:
        said += (
            f" It has {listed(lacking)}, which the paper's baseline lacks. Its path must chase that noise, "
            "and so forgets too fast."
        )
    page.say("claims_tally", said)
    columns = {
        "part": ("", "group"),
        "statement": ("Claim", ""),
        "answer": ("Here", ""),
        "evidence": ("Because", ""),
    }
    page.table("claims", table, columns)
    page.table("departures", failed)
