"""Writes a study's figures, tables and page."""

import base64
import csv
import math
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from fca_hw.errors import InputError
from fca_hw.textfile import write_atomically
from fca_hw.version import __version__
from fca_sim.studies.charts import Chart, render

PAGE = "index.html"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 70rem; margin: 2rem auto; padding: 0 1rem;
  color: #1b1b1b; background: white }
main { display: flex; flex-wrap: wrap; gap: 2rem }
figure { margin: 0; flex: 1 1 26rem } img { max-width: 100%; max-height: 32rem }
figcaption, table { font-size: 0.88rem } table { border-collapse: collapse }
th, td { text-align: left; padding: 0.3rem 0.7rem; border-bottom: 1px solid #ddd }
"""


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else ""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return "'" + value  # or a spreadsheet would run it as a formula
    return value


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A CSV file, row by row. The old one stays until the new one is whole."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(map(_cell, header))
            writer.writerows(map(_cell, row) for row in rows)
        partial.replace(path)
    except OSError as error:
        partial.unlink(missing_ok=True)
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Close it or make room, and repeat the "
            "command; the trials are kept."
        ) from None


def write_chart(folder: Path, chart: Chart) -> str:
    """Write the PNG, the PDF and the CSV. Returns the figure as HTML, with the picture inside."""
    pictures = render(chart)
    for suffix, data in pictures.items():
        write_atomically(folder / f"{chart.name}.{suffix}", data, overwrite=True)
    write_table(
        folder / f"{chart.name}.csv",
        ["series", chart.x.column, chart.y.column, "ci95_low", "ci95_high", "trials"],
        (
            [f"{each.label}; {each.panel}".removesuffix("; "), x, y.mean, y.low, y.high, y.count]
            for each in chart.series
            for x, y in zip(each.x, each.y, strict=True)
        ),
    )
    picture, title = base64.b64encode(pictures["png"]).decode(), escape(chart.title)
    links = " ".join(f'<a href="{chart.name}.{s}">{s.upper()}</a>' for s in ("png", "pdf", "csv"))
    return (
        f'<figure><img alt="{title}" src="data:image/png;base64,{picture}">'
        f"<figcaption><b>{title}.</b> {escape(chart.caption)} {links}</figcaption></figure>"
    )


def html_table(heading: str, text: str, rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header."""
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for k, row in enumerate(rows)
        for tag in ["td" if k else "th"]
    )
    return f"<h2>{escape(heading)}</h2><p>{escape(text)}</p><table>{''.join(lines)}</table>"


def write_page(folder: Path, title: str, text: str, figures: Sequence[str], table: str) -> Path:
    """`figures` and `table` are HTML; `title` and `text` are plain."""
    page = "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style>",
            f"<h1>{escape(title)}</h1><p>{escape(text)}</p><main>",
            *figures,
            f"</main>{table}<p>Simulated by fca-hw {__version__}; nothing here was measured.</p>",
            "</html>",
        ]
    )
    write_atomically(folder / PAGE, page, overwrite=True)
    return folder / PAGE
