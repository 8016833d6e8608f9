"""`make parameters`: rewrite the parameters cell of every notebook and its twin, from `Settings`."""

import json
import os
import re
from pathlib import Path

import nbformat

from coarse_defaults.settings import DEFAULTS, OPTIONS


def parameters_cell():
    lines = []
    for name in DEFAULTS:
        option = OPTIONS[name]
        value = json.dumps(option.default) if isinstance(option.default, str) else repr(option.default)
        lines.append(f"{name} = {value}  # {option.hint}" if option.hint else f"{name} = {value}")
    return "\n".join(lines)


def rewrite(twin):
    """Both files keep their times, which say which of them was edited last."""
    paired = twin.with_suffix(".ipynb")
    before = {path: path.stat() for path in (twin, paired)}
    old_cell = re.compile(r"(?<=:tags: \[parameters, remove-cell\]\n\n).*?(?=\n```)", re.DOTALL)
    twin.write_text(old_cell.sub(lambda _: parameters_cell(), twin.read_text("utf-8")), "utf-8", newline="\n")
    notebook = nbformat.read(paired, nbformat.NO_CONVERT)
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            cell.source = parameters_cell()
    nbformat.write(notebook, paired)
    for path, times in before.items():
        os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))


if __name__ == "__main__":
    for twin in sorted((Path(__file__).parents[1] / "notebooks").glob("*.md")):
        rewrite(twin)
