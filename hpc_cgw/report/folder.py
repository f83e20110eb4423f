"""Write a report's files. They are all made aside first, so a failure leaves an earlier report as it was."""

import os
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from hpc_cgw.data.names import listing
from hpc_cgw.errors import InputError
from hpc_cgw.report.content import Chapter, Plot, Table
from hpc_cgw.report.page import file_stem, linked_files, render_csv, render_page
from hpc_cgw.report.style import drawing
from hpc_cgw.results.files import write_error

Progress = Callable[[str, int, int], None]


def write_report(
    chapters: Sequence[Chapter], output: Path, overwrite: bool, progress: Progress
) -> list[Path]:
    """Return the files written, the page first. `output` is their folder, or the page if it ends in .html."""
    page = output if output.suffix.lower() == ".html" else output / "index.html"
    folder = page.parent
    names = [
        f"{file_stem(chapter, item)}.{ending}"
        for chapter in chapters
        for item in chapter.items
        for ending in item.endings
    ]
    try:
        _require_room(folder, [page.name, *names], overwrite)
        stale = linked_files(page.read_text("utf-8", "replace")) - set(names) if page.is_file() else set()
        folder.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(".draft", ".report.", folder) as draft:
            _write_all(chapters, Path(draft, page.name), progress)
            for name in stale:
                (folder / name).unlink(missing_ok=True)
            for name in [*names, page.name]:
                os.replace(Path(draft, name), folder / name)
    except OSError as error:
        raise write_error(output, error) from None
    return [page, *(folder / name for name in names)]


def _require_room(folder: Path, names: list[str], overwrite: bool) -> None:
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file; give --output a folder")
    if not (parent := folder.absolute().parent).is_dir():
        raise InputError(f"there is no folder {parent}; create it, or give another --output")
    present = [name for name in names if os.path.lexists(folder / name)]
    if folders := [name for name in present if (folder / name).is_dir()]:
        raise InputError(f"{folder / folders[0]} is a folder; move it, or give another --output")
    if present and not overwrite:
        raise InputError(
            f"{folder} already holds {listing(present, 2)}; pass --overwrite to replace the report, "
            "or give another --output"
        )


def _write_all(chapters: Sequence[Chapter], page: Path, progress: Progress) -> None:
    items = [(file_stem(chapter, item), item) for chapter in chapters for item in chapter.items]
    images = {}
    for done, (stem, item) in enumerate(items):
        progress("report", done, len(items))
        if isinstance(item, Table):
            page.with_name(f"{stem}.csv").write_text(render_csv(item), "utf-8")
        elif isinstance(item, Plot):
            images[stem] = _save(item, page.with_name(f"{stem}.png"))
        elif item.write:
            item.write(page.with_name(f"{stem}.{item.ending}"))
    page.write_text(render_page(chapters, images), "utf-8")


def _save(plot: Plot, png: Path) -> tuple[bytes, float]:
    with drawing():
        figure = plot.draw()
        if layout := figure.get_layout_engine():  # once, and not for each format: it is most of the cost
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(png)
        figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
    return png.read_bytes(), figure.get_figwidth()
