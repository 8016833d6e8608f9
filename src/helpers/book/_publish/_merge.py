"""results.json: what the pages reported, in one file."""

import json
from pathlib import Path

from helpers.book._publish._execute import BuildError
from helpers.book._settings import SEGMENTED, Description, Settings, versions
from helpers.book._show import as_json


class Results(Description):
    format: int
    versions: dict[str, str]
    notes: list[str]
    warnings: list[str]
    findings: dict[str, object]
    tables: dict[str, object]


def merged_results(settings: Settings, reports: Path, names: list[str]) -> Results:
    """Checks that each page ran on what the build was given, and that no two disagree."""
    description: Description = as_json(settings.description)
    merged: dict[str, dict[str, object]] = {"findings": {}, "tables": {}, "figures": {}}
    warnings = []
    for name in names:
        if not (reports / f"{name}.json").exists():
            raise BuildError(f'The notebook {name} never called open_page("{name}", globals()).')
        report = json.loads((reports / f"{name}.json").read_bytes())
        has_own_data = name in SEGMENTED and settings.is_demo
        if not has_own_data and any(report[key] != value for key, value in description.items()):
            raise BuildError(
                f"The notebook {name} ran on other data or settings. Did a file change meanwhile?"
            )
        for kind, items in merged.items():
            for key, value in report[kind].items():
                if items.setdefault(key, value) != value:
                    raise BuildError(
                        f"The notebook {name} and an earlier one give different {kind} as {key!r}."
                    )
        warnings += report["warnings"]
    return Results(
        format=1,
        **description,
        versions=versions(),
        notes=settings.notes,
        warnings=list(dict.fromkeys(warnings)),
        findings=merged["findings"],
        tables=merged["tables"],
    )
