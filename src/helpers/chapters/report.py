"""The report's pages after the summary. Its tables and answers are those of the book's chapters."""

from coarse_defaults.build.run import versions
from coarse_defaults.forecasting.plots import plot_scenarios
from coarse_defaults.read.skips import named_stretches
from coarse_defaults.verdicts.result import Verdict
from coarse_defaults.words import listed, number
from helpers.book.page import Page
from helpers.book.show import show_finding

from . import covariates
from .verdict import say_answers


def say_left_out(page: Page) -> None:
    """The periods that were not used, and whatever else the reader noticed."""
    sentences = [
        f"{stretch.replace(':', ' to ')} was left out, as asked."
        for stretch in named_stretches(page.settings.skip)
    ]
    sentences += [
        f"{end.replace(':', ' to ')} was left out because its defaults are too few to be complete, as when a "
        "book is new or reports are late."
        for end in page.counts.left_out
    ]
    said = " ".join(sentences) or "Every period in the chart was used."
    page.say("left_out", said, "Periods.")
    notes = [text for text in page.notes if text not in page.counts.unfinished and "Skipped," not in text]
    for place, text in enumerate(notes):
        page.say(f"note_{place + 1}", text, "Note.")


def say_mix(page: Page, answer: Verdict) -> None:
    if answer.mix:
        say_answers(page, answer, "mix")
        return
    cause = "These counts have no vintages" if page.counts.vintages is None else "These loans began together"
    said = f"{cause}, so any effect of the loans' age or quality is taken for a trend or a cycle below."
    page.say("no_mix", said, "How much of the movement is the mix of loans?")


def show_mix(page: Page, answer: Verdict) -> None:
    """Its chart, if the counts have vintages."""
    if answer.mix:
        page.figure("mix", answer.plot())


def show_covariates(page: Page) -> None:
    question = "Does the economy explain it?"
    if page.covariates is None:
        page.say(
            "no_covariates", "No economic indicator (covariate) was given, so that is untested.", question
        )
        return
    page.say(
        "with_covariates",
        "The table gives each economic indicator's (covariate's) effect on the probit of the PD, which is "
        "its place on the normal curve. These are associations, and no proof of cause. The other answers "
        "on this page do not use them.",
        question,
    )
    covariates.show_effects(page, covariates.covariate_effects(page, page.favoured_fit(page.covariates)))
    answer = page.verdict(page.covariates)
    page.say("deciding_stretch", covariates.deciding_stretch(answer), "One stretch of history decides it.")
    page.warn(*answer.warnings)


def say_scenarios(page: Page) -> None:
    """What each scenario assumes, and the warnings on its forecast."""
    if page.covariates is None:
        return
    for place, (name, scenario) in enumerate(page.scenarios.items()):
        coming = scenario.frame.iloc[len(page.series) :]
        ranges = [
            f'"{covariate}" lies between {number(values.min(), ".3g")} and {number(values.max(), ".3g")}'
            for covariate, values in coming.items()
        ]
        said = f"Until {coming.index[-1]}, {listed(ranges)}."
        page.say(f"scenario_{place + 1}", said, f'The scenario "{name}".')
    page.scenario_forecasts()


def show_scenario_fans(page: Page) -> None:
    if page.covariates is not None:
        page.figure("scenarios", plot_scenarios(page.scenario_forecasts()[0]))


def show_scenario_tables(page: Page) -> None:
    if page.covariates is not None:
        covariates.show_scenarios(page, *page.scenario_forecasts())


def say_sources(page: Page) -> None:
    """What it takes to repeat the run. These are in results.json already."""
    chosen = page.description["settings"]
    for file in [page.description["input"], *chosen["covariate_files"], *chosen["scenarios"]]:
        show_finding(f"SHA-256 {file['sha256']}", f"{file['name']}:")
    given = {"seed": page.seed} | page.settings.choices
    options = [
        f"{name} = {', '.join(map(str, value)) if isinstance(value, list) else value}"
        for name, value in given.items()
    ]
    show_finding(f"{'; '.join(options)}. The others are standard.", "Settings:")
    show_finding(", ".join(f"{name} {version}" for name, version in versions().items()) + ".", "Versions:")
