"""What a notebook talks to: its data and settings, its fits, and everything that it reports."""

import ast
import hashlib
import inspect
import io
import json
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from helpers import InputError, plural
from helpers.book import _show
from helpers.book._private import git_ignore, private_folder
from helpers.book._settings import DEFAULTS, IN_CHECKOUT, NEWER, SEGMENTED, SOURCES, Settings, refuse_unknown
from helpers.data import as_path, format_series, misread, period_months
from helpers.models import MODELS, TABLE_II, half_life


class Page(Settings):
    """One notebook's view of the run. `pages/NAME.json` keeps what it reported, for results.json."""

    def __init__(self, name: str, parameters: Mapping[str, Any]) -> None:
        super().__init__(parameters, segmented=name in SEGMENTED)
        self.name = name
        self._output = _folder(parameters.get("output_dir"), "alone")
        self.cache = _folder(parameters.get("cache_dir"), "fits")
        git_ignore(self.cache)
        self._report: dict[str, Any] = {"findings": {}, "tables": {}, "figures": {}, "warnings": []}
        self._write_report()

    def fit(self, model: str, scale: int | None = None, **overrides: Any) -> Any:
        """One fit under the page's settings, by default at the series' own period."""
        (fit,) = self.fits([model], [self.scales[0] if scale is None else scale], **overrides).values()
        return fit

    def fits(
        self, models: Iterable[str] = MODELS, scales: Iterable[int] | None = None, **overrides: Any
    ) -> dict[tuple[str, int], Any]:
        """Each model at each scale, keyed (model, scale). Their warnings are shown on the page."""
        from helpers.fitting import fit, fit_warnings, in_threads

        settings = {name: getattr(self, name) for name in ("engine", "priors", "draws", "seed", "cache")}
        settings |= overrides
        scales = list(self.scales if scales is None else scales)
        keys = [(model, scale) for model in models for scale in scales]
        # A NUTS fit compiles in a process of half a gigabyte.
        jobs = -1 if settings["engine"] == "exact" else 2
        fits = in_threads(partial(fit, self.series, **settings), keys, jobs)
        for result in fits:
            self.warn(*fit_warnings(result))
        return dict(zip(keys, fits, strict=True))

    def verdict(self, covariates: pd.DataFrame | None = None) -> dict[str, Any]:
        """`analysis.verdict` under the page's settings. It is saved, so every page can ask."""
        from helpers.analysis import verdict

        settings: dict[str, Any] = {"calendar": self.calendar, "seed": self.seed, "draws": self.draws}
        work = partial(verdict, self.series, cache=self.cache, covariates=covariates, **settings)
        return self._saved(["verdict", None if covariates is None else covariates.to_csv()], work)

    def favoured_fit(self, covariates: pd.DataFrame | None = None) -> Any:
        """The verdict's model and calendar, under the priors for forecasts."""
        answer = self.verdict(covariates)
        choices: dict[str, Any] = {"calendar": "on" if answer["calendar_used"] else "off"}
        choices["priors"] = self.forecast_priors
        return self.fit(
            answer["favoured_model"], engine="exact", scores=False, covariates=covariates, **choices
        )

    def forecast(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """`analysis.tail_table` of the favoured fit, and its `analysis.backtest`. Both are saved."""
        from helpers.analysis import backtest, tail_table

        def work() -> list[dict[str, Any]]:
            settings = {name: getattr(self, name) for name in ("calendar", "seed", "draws", "cache")}
            past = backtest(
                self.series, 6, horizons=[self.scales[0], 12], priors=self.forecast_priors, **settings
            )
            past.attrs["refit_months"] = past.attrs.pop("schedule").step
            tables = tail_table(self.series, fitted, seed=self.seed), past
            return [{"columns": table.to_dict("list"), "attrs": table.attrs} for table in tables]

        fitted, saved = self.favoured_fit(), []
        for each in self._saved(["forecast", asdict(self.forecast_priors)], work):
            saved.append(pd.DataFrame(each["columns"]))
            saved[-1].attrs = each["attrs"]
        return saved[0], saved[1]

    def warn(self, *texts: str) -> None:
        """Show each in a warning box, once a page, and keep it for `warnings` in results.json."""
        for text in texts:
            if text not in self._report["warnings"]:
                self._report["warnings"].append(text)
                self._write_report()
                _show.show_warning(text)

    def source_code(self, *functions: Callable[..., Any]) -> None:
        """Show the code that really runs."""
        _show.show_code("\n\n".join(map(inspect.getsource, functions)))

    def glue(self, /, **texts: object) -> None:
        """Hand text to the prose, where {glue:text}`name` prints it exactly."""
        for name, text in texts.items():
            _show.show_glue(name, str(text))

    def finding(self, /, **sentences: str) -> None:
        """Glue sentences, and keep them for `findings` in results.json."""
        self.glue(**sentences)
        for name, sentence in sentences.items():
            self.record(name, sentence)

    def record(self, name: str, value: Any) -> None:
        """Keep a value for `findings` in results.json."""
        self._report["findings"][name] = _show.as_json(value)
        self._write_report()

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        columns: Mapping[str, tuple[str, str]] | None = None,
        caption: str = "",
    ) -> None:
        """Export `frame` in full, and show the `columns`, each given as key: (heading, format spec).

        A named index counts as a column. Text takes the spec "" or "s", and "name" puts a model or a
        parameter in words. The spec "count" rounds to what the row's relative `error` allows, and "group"
        makes subheadings of a sorted column. Warnings in the frame's `attrs`, which come from the fits
        behind it, are shown too. Without `columns` the book shows nothing, but nbval compares a digest.
        """
        self.warn(*frame.attrs.get("warnings", []))
        named = [level for level in frame.index.names if level is not None and level not in frame]
        frame = frame.reset_index(named) if named else frame
        self._write(f"tables/{name}.csv", _show.as_csv(frame))
        self._report["tables"][name] = _show.as_json(frame.to_dict("records"))
        self._write_report()
        if columns:
            _show.show_table(name, frame, columns, caption)
        else:  # the joint fit's draws keep fewer digits from one processor to another
            _show.show_export(name, frame, 2 if self.name == "joint" else 3)

    def figure(self, name: str, figure: Any) -> None:
        """Export a matplotlib figure as PNG and PDF, show it and close it."""
        from matplotlib import pyplot

        figure.savefig(png := io.BytesIO(), format="png", dpi=160, facecolor="white")
        figure.set_layout_engine("none")  # or it would be laid out again
        figure.savefig(pdf := io.BytesIO(), format="pdf", facecolor="white", metadata={"CreationDate": None})
        pyplot.close(figure)
        self._write(f"figures/{name}.png", png.getvalue())
        self._write(f"figures/{name}.pdf", pdf.getvalue())
        self._report["figures"][name] = hashlib.sha256(png.getvalue()).hexdigest()
        self._write_report()
        _show.show_image(name, png.getvalue())

    def _saved(self, key: list[Any], work: Callable[[], Any]) -> Any:
        """What `work` gives on this series with these settings, computed once for all pages."""
        from helpers.fitting import code_version, pack, remembered, saved_path, unpack

        series = [format_series(self.series), misread(self.series)]
        path = saved_path(self.cache, [*key, code_version(), *series, self.calendar, self.seed, self.draws])
        return unpack(remembered(path, lambda: pack(work())))

    def _write_report(self) -> None:
        self._write(f"pages/{self.name}.json", json.dumps(self.description | self._report).encode())

    def _write(self, name: str, content: bytes) -> None:
        path = self._output / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)


def open_page(name: str, namespace: Mapping[str, Any]) -> Page:
    """Start a notebook from the parameters in its `globals()`, and say which data it runs on.

    A parameter that the notebook lacks has its default, so a chapter outlives the arrival of new ones.
    """
    from helpers.figures import use_style

    if "data_path" not in namespace:  # its default is the demo, which must never be a fallback
        raise InputError("Run the parameters cell first. Nothing has set data_path.")
    _check_injected(namespace)
    page = Page(name, {key: namespace[key] for key in DEFAULTS if _is_parameter(key, namespace)})
    use_style()
    _show.show_source(_about_the_data(page), page.notes)
    return page


def _about_the_data(page: Page) -> str:
    """The line at the head of a page. The demo states its truth, so that a reader can spot false alarms."""
    if page.name in SEGMENTED:
        if not page.is_demo:
            return f"Built from {page.source}: {plural(len(page.segments), 'segment')}."
        return (
            f"Built from a synthetic file of sectors: {plural(len(page.segments), 'segment')}. All share a "
            "path. Only Energy, by a common factor, and Finance, by contagion, have dependence."
        )
    dates, unit = page.series.index, "months" if period_months(page.series) == 1 else "quarters"
    source = "a synthetic series, not the paper's S&P data" if page.is_demo else page.source
    text = (
        f"Built from {source}: {len(dates):,} {unit} from {dates[0]} to {dates[-1]}, "
        f"with {plural(page.series['defaults'].sum(), 'default')}."
    )
    if page.is_demo:
        text += (
            f" Its truth is known: a half-life of {half_life(TABLE_II['phi']):.1f} months, no calendar, and "
            "no dependence between obligors."
        )
    if unit == "quarters" and page.name != "summary":
        text += " Where the text calls the shortest period a month, read quarter. Units stay in months."
    return text


def _is_parameter(name: str, namespace: Mapping[str, Any]) -> bool:
    """An older chapter may have its own use for the name of a newer parameter, as in `import calendar`.

    A newer one counts only if it was set in the same cell as `data_path`, or by papermill.
    """
    if name not in namespace or name not in NEWER or "In" not in namespace:
        return name in namespace and not inspect.ismodule(namespace[name])
    cells = [cell for cell in namespace["In"] if re.search(r"^data_path\b|\A# Parameters\n", cell, re.M)]
    return any(re.search(rf"^{name}\b", cell, re.M) for cell in cells)


def _check_injected(namespace: Mapping[str, Any]) -> None:
    """papermill only warns of an unknown parameter or a lost tag, and then runs on the defaults.

    Its cell is in IPython's input history, under the comment that it always starts with.
    """
    injected = [source for source in namespace.get("In", []) if source.startswith("# Parameters\n")]
    for line in ast.parse(injected[-1]).body if injected else []:
        if not (isinstance(line, ast.Assign) and isinstance(line.targets[0], ast.Name)):
            continue
        name = line.targets[0].id
        refuse_unknown({name: None})
        try:
            value = ast.literal_eval(line.value)
        except ValueError:  # edited by hand into an expression
            continue
        if namespace[name] != value:
            raise InputError(
                f"papermill set {name}, but a later cell changed it. Tag the cell of defaults `parameters`, "
                "and run the injected cell after it. If you removed that cell, restart the kernel."
            )


def _folder(given: Any, name: str) -> Path:
    """A notebook that runs alone writes under _build/, which git ignores."""
    if given is not None:
        return private_folder(as_path(given))
    return private_folder((SOURCES if IN_CHECKOUT else Path.cwd()) / "_build" / name)
