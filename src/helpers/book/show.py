"""Text, tables and figures as notebook outputs. Whatever comes from the data is escaped here."""

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd
from IPython.display import display
from PIL import Image

from coarse_defaults.build.extension import COMPARED, DOWNLOAD, EXPORT, LINK_PLACE, NOTICE
from coarse_defaults.read.paths import as_csv
from coarse_defaults.words import plural

from .tables import ShownCells, digest


def _show(html: str, text: str, metadata: Mapping[str, object] | None = None) -> None:
    display({COMPARED: text, "text/html": html, "text/plain": text}, raw=True, metadata=metadata)


def show_warning(text: str) -> None:
    """A box in the theme's warning style."""
    html = (
        f'<div class="admonition warning"><p class="admonition-title">Warning</p><p>{escape(text)}</p></div>'
    )
    _show(html, f"Warning: {text}", {NOTICE: True})


def show_source(text: str, in_book: bool, for_nbval: str = "") -> None:
    """One line on the data. The book's banner names it too, so most pages show this in JupyterLab alone."""
    html = f'<div class="data-source">{escape(text)}</div>'
    _show(html, f"{text}\n{for_nbval}".strip(), {NOTICE if in_book else EXPORT: True})


def show_finding(text: str, lead: str) -> None:
    """A paragraph that was computed from the data, after its `lead` in bold."""
    html = f'<p class="finding"><strong>{escape(lead)}</strong> {escape(text)}</p>'
    _show(html, f"{lead} {text}".strip())


def _link(name: str, frame: pd.DataFrame) -> str:
    content = base64.b64encode(as_csv(frame)).decode()
    return f'<a download="{name}.csv" href="data:text/csv;base64,{content}">Download {name}.csv</a>'


def show_table(name: str, frame: pd.DataFrame, cells: ShownCells, caption: str) -> None:
    """The listed columns, rounded, with a link to the whole table."""
    headings, is_number, rows, subheadings = cells
    kinds = [
        "number" if number else "text long" if any(len(row[i]) > 24 for row in rows) else "text"
        for i, number in enumerate(is_number)
    ]

    def html_row(tag: str, row: Iterable[str]) -> str:
        pairs = zip(kinds, row, strict=True)
        inside = "".join(f'<{tag} class="{kind}">{escape(text)}</{tag}>' for kind, text in pairs)
        return f"<tr>{inside}</tr>"

    body = [html_row("td", row) for row in rows]
    for first, text in subheadings.items():
        body[first] = f'<tr><th class="text" colspan="{len(kinds)}">{escape(text)}</th></tr>{body[first]}'
    html = (
        '<div class="result-table">'
        + (f"<p>{escape(caption)}</p>" if caption else "")
        + f'<div tabindex="0"><table><thead>{html_row("th", headings)}</thead>'
        + f"<tbody>{''.join(body)}</tbody></table></div>"
        + f"{LINK_PLACE}</div>"
    )
    plain = "\n".join(" | ".join(row) for row in [headings, *rows])
    _show(html, plain, {DOWNLOAD: _link(name, frame)})


def show_export(name: str, frame: pd.DataFrame, caption: str, digits: int) -> None:
    """A table that is not shown: a link after its caption, if it has one. nbval compares a digest."""
    text = f"Saved tables/{name}.csv, with {plural(len(frame), 'row')}."
    plain = f"{text}\n{digest(frame, digits)}"
    if caption:
        html = f'<div class="result-table"><p>{escape(caption)} {LINK_PLACE}</p></div>'
        _show(html, plain, {DOWNLOAD: _link(name, frame)})
    else:
        _show(f"<small>{escape(text)}</small>", plain, {EXPORT: True})


def show_image(name: str, png: bytes) -> None:
    """A copy of the picture with a palette, which is about a third of the size."""
    small = Image.open(io.BytesIO(png)).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(buffer := io.BytesIO(), "png")
    display({"image/png": base64.b64encode(buffer.getvalue()).decode(), "text/plain": f"<{name}>"}, raw=True)
