"""The HTML page and the CSV files, in which a user's text stays text."""

import base64
import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
import numpy as np

from hpc_cgw import __version__
from hpc_cgw.report.content import Chapter, Item, Table
from hpc_cgw.report.style import visible

MOST_ROWS_SHOWN = 300
PIXELS_PER_INCH_SHOWN = 130

_GENERATOR = '<meta name="generator" content="hpc_cgw'
_CODE = re.compile(r"`(\w+)`")  # as in the commands' messages
_LINK = re.compile(r'<a download href="(\w[\w.-]*\.(?:pdf|png|csv|fits|core|nc))">', re.ASCII)


def file_stem(chapter: Chapter, item: Item) -> str:
    """The name of an item's files, without the ending."""
    return f"{chapter.stem}-{item.name}"


def render_page(chapters: Sequence[Chapter], images: Mapping[str, tuple[bytes, float]]) -> str:
    """The whole page. `images` holds each figure's PNG and its width in inches, by `file_stem`."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else visible(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": _shown, "pieces": _CODE.split}
    environment.tests |= {"table": lambda item: isinstance(item, Table)}
    embedded = {
        stem: (base64.b64encode(png).decode(), round(inches * PIXELS_PER_INCH_SHOWN))
        for stem, (png, inches) in images.items()
    }
    return environment.get_template("page.html").render(
        chapters=chapters, images=embedded, file_stem=file_stem, most=MOST_ROWS_SHOWN, version=__version__
    )


def linked_files(page: str) -> set[str]:
    """The files beside a page that `render_page` made; none for any other page."""
    return set(_LINK.findall(page)) if _GENERATOR in page else set()


def render_csv(table: Table) -> str:
    """Numbers keep every digit, and a blank is an empty field."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows([_field(cell) for cell in row] for row in [table.header, *table.cells])
    return text.getvalue()


def _plain(cell: Any) -> Any:
    cell = cell.item() if isinstance(cell, np.generic) else cell
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return "" if cell is None or (isinstance(cell, float) and math.isnan(cell)) else cell


def _field(cell: Any) -> Any:
    if not isinstance(cell := _plain(cell), str):
        return cell
    text = visible(cell)
    # A spreadsheet runs a field that starts with one of these, quoted or not.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _shown(cell: Any) -> str:
    if isinstance(cell := _plain(cell), str):
        return cell
    text = f"{cell:.0f}" if isinstance(cell, int) or 1e4 <= abs(cell) < 1e10 else f"{cell:.4g}"
    return text.replace("inf", "∞").replace("-", "\N{MINUS SIGN}")
