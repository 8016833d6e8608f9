"""What a notebook talks to: it fits under the run's settings, and shows and keeps results."""

import hashlib
import io
import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure

import coarse_defaults as cd
from coarse_defaults.base import InputError, writing_to
from coarse_defaults.build.folder import SAVED_FITS, git_ignore
from coarse_defaults.build.run import DATA_DIR, IN_CHECKOUT, REPORT, SEGMENTED, SOURCES, Run
from coarse_defaults.fitting.parallel import in_threads
from coarse_defaults.fitting.result import Fit
from coarse_defaults.fitting.sampling import cautions, sample_posterior
from coarse_defaults.fitting.store import saved_value
from coarse_defaults.fitting.stretch import offer_to_skip
from coarse_defaults.forecasting.backtest import against_rivals, own_predictions
from coarse_defaults.forecasting.cohort import regraded
from coarse_defaults.forecasting.economy import going_on
from coarse_defaults.forecasting.forecaster import Forecaster, fit_forecaster, forecast_options
from coarse_defaults.forecasting.outlook import scenario_forecasts
from coarse_defaults.forecasting.tails import tail_warnings
from coarse_defaults.model.priors import MODELS
from coarse_defaults.read.covariates import Covariates
from coarse_defaults.read.paths import as_csv, as_path
from coarse_defaults.read.skips import joined
from coarse_defaults.results import as_json
from coarse_defaults.settings import Settings
from coarse_defaults.verdicts.result import Verdict

from .show import show_export, show_finding, show_image, show_table, show_warning
from .tables import Columns, as_latex, shown_cells

_MOST_REFITS = 12  # as in `cd.backtest`: one every year, up to 15 years. The state is never stale.


class Page(Run):
    """One notebook's view of the run. `pages/NAME.json` keeps what it reported, for results.json."""

    def __init__(self, name: str, settings: Settings) -> None:
        super().__init__(settings, segmented=name in SEGMENTED, brief=name in REPORT)
        self.name = name
        self.data_dir = DATA_DIR
        self.seed = settings.seed
        self.draws = settings.draws
        self.engine = settings.engine
        # Run alone, it writes under _build/: beside the notebook, unless it is the checkout's demo.
        beside = (SOURCES if IN_CHECKOUT and self.is_demo else Path.cwd()) / "_build"
        self._output = beside / "alone"
        if settings.output_dir is not None:
            self._output = beside = as_path(settings.output_dir)
        git_ignore(self._output, "")
        self.cache = git_ignore(
            beside / "fits" if settings.cache_dir is None else as_path(settings.cache_dir), SAVED_FITS
        )
        self.options = replace(self.options, cache=self.cache)
        self._report: dict[str, Any] = {"findings": {}, "tables": {}, "figures": {}, "warnings": []}
        self._held: list[str] | None = None
        self._write_report()

    @property
    def series(self) -> pd.DataFrame:
        """The frame of `counts`."""
        return self.counts.frame

    @cached_property
    def foreseen(self) -> Covariates | None:
        """The covariates, if their lags give all of next year, so that a forecast needs no scenario."""
        coming = pd.period_range(self.series.index[-1] + 1, periods=12 // self.counts.period_months)
        try:
            return going_on(self.covariates, coming)
        except InputError:
            return None

    def fit(self, model: str, scale: int | None = None, **changes: Any) -> Fit:
        """One fit under the page's settings, by default at the series' own period."""
        (fit,) = self.fits([model], [scale or self.scales[0]], **changes).values()
        return fit

    def fits(
        self, models: Iterable[str] = MODELS, scales: Iterable[int] | None = None, **changes: Any
    ) -> dict[tuple[str, int], Fit]:
        """Each model at each scale, keyed (model, scale). Their warnings are shown on the page."""
        options = replace(self.options, **changes)
        keys = list(product(models, self.scales if scales is None else scales))
        tasks = [(self.counts, model, replace(options, scale=scale)) for model, scale in keys]
        fits = in_threads(sample_posterior, tasks, -1 if options.engine == "exact" else 1)
        self.warn(*(text for each in fits for text in each.warnings))
        return dict(zip(keys, fits, strict=True))

    def verdict(self, covariates: Covariates | None = None) -> Verdict:
        """Under the page's settings. It is saved, so every page can ask."""
        ask = partial(
            cd.verdict,
            self.counts,
            calendar=self.calendar,
            draws=self.draws,
            seed=self.seed,
            cache=self.cache,
        )
        answer = ask(covariates=covariates)
        if not (self.covariates and answer.suggested_skip):
            return answer
        # A book offers one --skip, which must take in any period that decides a coefficient.
        other = ask(covariates=None if covariates else self.covariates).suggested_skip
        own = offer_to_skip(answer.suggested_skip)
        offer = offer_to_skip(joined(answer.suggested_skip, other))
        return replace(answer, warnings=offer + [text for text in answer.warnings if text not in own])

    def favoured_fit(self, covariates: Covariates | None = None) -> Forecaster:
        """The fit to forecast with."""
        usual = forecast_options(
            self.counts, "auto", self.settings.priors, calendar=self.calendar, covariates=covariates
        )
        fitted = fit_forecaster(
            self.counts, "auto", replace(usual, draws=self.draws, seed=self.seed, cache=self.cache)
        )
        self.warn(*fitted.warnings, *regraded(self.counts))
        return fitted

    def forecast(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The favoured fit's `tail_table`, and its `backtest`. Both are saved, and their warnings shown."""
        fitted = self.favoured_fit(self.foreseen)
        options = replace(fitted.options, calendar=self.calendar)

        def work() -> tuple[list[dict[str, list[Any]]], list[str]]:
            tails = fitted.tail_table()
            own = own_predictions(self.series, _MOST_REFITS, [fitted.scale, 12], "auto", options)
            doubts = tail_warnings(tails["forecast"], tails["error"], self.series["defaults"].sum())
            tables = tails, against_rivals(self.series, own, options)
            return [table.to_dict("list") for table in tables], doubts + own.warnings

        inputs = ["forecast", _MOST_REFITS, self.counts.identity(), options.identity()]
        (tails, past), doubts = saved_value(self.cache, inputs, work)
        self.warn(*cautions(self.counts, self.foreseen), *doubts)
        return pd.DataFrame(tails), pd.DataFrame(past)

    def scenario_forecasts(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The fans and the tails under each scenario. They are saved too."""
        fitted = self.favoured_fit(self.covariates)

        def work() -> tuple[list[dict[str, list[Any]]], list[str]]:
            fans, tails, doubts = scenario_forecasts(fitted, self.scenarios)
            return [fans.to_dict("list"), tails.to_dict("list")], doubts

        futures = [[name, each.frame.to_csv(), each.warnings] for name, each in self.scenarios.items()]
        inputs = [self.counts.identity(), fitted.options.identity(), self.description["settings"], futures]
        (fans, tails), doubts = saved_value(self.cache, inputs, work)
        self.warn(*doubts)
        return pd.DataFrame(fans), pd.DataFrame(tails)

    def warn(self, *texts: str) -> None:
        """Show each in a warning box, once a page, and keep it for `warnings` in results.json."""
        said_elsewhere = [] if self.name in ("summary", *SEGMENTED) else self.counts.unfinished
        for text in texts:
            if text not in self._report["warnings"] + said_elsewhere:
                self._report["warnings"].append(text)
                self._write_report()
                (show_warning if self._held is None else self._held.append)(text)

    @contextmanager
    def holding_warnings(self) -> Iterator[list[str]]:
        """Keep them back in this list, for a better place. They count as shown."""
        self._held = []
        try:
            yield self._held
        finally:
            self._held = None

    def say(self, name: str, sentence: str, lead: str = "") -> None:
        """Show a finding as a paragraph, in JupyterLab too, and keep it for `findings` in results.json."""
        self.record(name, sentence)
        if sentence:
            show_finding(sentence, lead)

    def record(self, name: str, value: object) -> None:
        """Keep a value for `findings` in results.json."""
        self._report["findings"][name] = as_json(value)
        self._write_report()

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        columns: Columns | None = None,
        caption: str = "",
        digits: int = 3,
        latex: bool = False,
        rows: str | None = None,
    ) -> None:
        """Export `frame` in full, and show the `columns`, each given as key: (heading, format spec).

        A named index counts as a column. Text takes the spec "" or "s", and "name" puts a model or a
        parameter in words. The spec "count" rounds to what the row's relative `error` allows, and "group"
        makes subheadings of a sorted column. Without `columns` or rows the book shows only a `caption`, as a
        download, and nbval compares a digest to so many `digits`. With `latex`, what is shown is also
        exported as NAME.tex. `rows` is a query for those to show.
        """
        named = [level for level in frame.index.names if level is not None and level not in frame]
        frame = frame.reset_index(named) if named else frame
        self._write(f"tables/{name}.csv", as_csv(frame))
        self._report["tables"][name] = as_json(frame)
        self._write_report()
        if not columns or frame.empty:
            show_export(name, frame, caption, digits)
            return
        cells = shown_cells(frame.query(rows) if rows else frame, columns)
        show_table(name, frame, cells, caption)
        if latex:
            source = "a synthetic series" if self.is_demo else self.source
            self._write(
                f"tables/{name}.tex", as_latex(name, cells, f"{caption} Computed on {source}.").encode()
            )

    def figure(self, name: str, figure: Figure) -> None:
        """Export a matplotlib figure as PNG and PDF, show it and close it."""
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", UserWarning)
            png, pdf = _as_png_and_pdf(figure)
        pyplot.close(figure)
        for warning in raised:
            if "missing from" in str(warning.message):
                self.warn("The figures' font lacks some letters of a name, which show as boxes.")
            else:
                warnings.warn(warning.message, stacklevel=2)
        self._write(f"figures/{name}.png", png)
        self._write(f"figures/{name}.pdf", pdf)
        self._report["figures"][name] = hashlib.sha256(png).hexdigest()
        self._write_report()
        show_image(name, png)

    def _write_report(self) -> None:
        self._write(f"pages/{self.name}.json", json.dumps({**self.description, **self._report}).encode())

    def _write(self, name: str, content: bytes) -> None:
        path = self._output / name
        with writing_to(self._output):
            git_ignore(path.parent, "")
            path.write_bytes(content)


def _as_png_and_pdf(figure: Figure) -> tuple[bytes, bytes]:
    png = io.BytesIO()
    pdf = io.BytesIO()
    figure.set_dpi(160)
    if layout := figure.get_layout_engine():
        layout.execute(figure)
    # With any layout engine, even "none", each file would be drawn twice.
    with pyplot.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
        figure.savefig(png, format="png", dpi=160, facecolor="white")
        figure.savefig(pdf, format="pdf", facecolor="white", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()
