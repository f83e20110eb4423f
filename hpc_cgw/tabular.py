"""Plain-text tables."""

import math
import textwrap
from collections.abc import Iterable, Sequence

NO_LIMIT = "no limit"


def number(value: float | None, style: str = ".2f") -> str:
    """A formatted number, or a dash where there is none."""
    return "-" if value is None or math.isnan(value) else format(value, style)


def limit(value: float | None, style: str = ".2g") -> str:
    """A formatted upper limit, which is NaN where the data set none."""
    return NO_LIMIT if value is None or math.isnan(value) else format(value, style)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> str:
    """Indented columns; the first `left` are aligned left, the others right."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    styles = [f"{'<' if index < left else '>'}{width}" for index, width in enumerate(widths)]
    return "\n".join("  " + "  ".join(map(format, row, styles)).rstrip() for row in cells)


def bullet(text: str) -> str:
    """One wrapped item of a list."""
    return textwrap.fill(
        text,
        110,
        initial_indent="  - ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
