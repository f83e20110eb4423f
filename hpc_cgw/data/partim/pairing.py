"""Which tim file goes with which par file."""

import re
from collections.abc import Callable
from pathlib import Path

from hpc_cgw.data.files import kind_of
from hpc_cgw.data.names import listing
from hpc_cgw.errors import InputError

PULSAR_NAME = re.compile(r"[BJ]\d{4}[+-]\d{2,4}[A-Za-z]*")


def pair_files(
    files: list[Path], warn: Callable[[str], None], fail: Callable[[str], None]
) -> list[tuple[Path, Path]]:
    """Give each par file its tim file. Naming one of the two is enough if the other lies beside it."""
    tims = [file for file in files if kind_of(file) == ".tim"]
    pars = [file for file in files if kind_of(file) == ".par"]
    pars = pars or [tim.with_suffix(".par") for tim in tims]
    pairs = []
    for par in pars:
        try:
            pairs.append((par, _tim_of(par, pars, tims)))
        except InputError as error:
            fail(str(error))
    if unused := [tim.name for tim in tims if tim not in dict(pairs).values()]:
        warn(
            f"{listing(unused)}: no par file goes with these, so they count only if another tim includes them"
        )
    return pairs


def _pulsar(path: Path) -> str:
    """The pulsar's name wherever it stands in the file's, or else the first word of that."""
    match = PULSAR_NAME.search(path.stem)
    return match[0] if match else re.split(r"[_.]", path.name)[0]


def _if_sole(par: Path, pars: list[Path], tims: list[Path]) -> list[Path]:
    """One par file and one tim file go together, whatever their names."""
    return tims if pars == [par] and len(tims) == 1 else []


def _tim_of(par: Path, pars: list[Path], tims: list[Path]) -> Path:
    beside, pulsar = par.with_suffix(".tim"), _pulsar(par)
    word = rf"(?<![^_.-]){re.escape(par.stem)}(?![^_.-])"
    namesakes = [tim for tim in tims if _pulsar(tim) == pulsar]
    namesakes = namesakes or [tim for tim in tims if re.search(word, tim.stem)]
    for candidates in (
        [tim for tim in tims if tim == beside],
        [tim for tim in tims if tim.stem == par.stem],
        [tim for tim in namesakes if tim.parent == par.parent],
        namesakes,
        _if_sole(par, pars, tims),
        [beside] if beside.exists() else [],
        _if_sole(par, *([file for file in files if file.parent == par.parent] for files in (pars, tims))),
    ):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            raise InputError(f"{par}: could go with {listing(map(str, candidates))}; name only one of them")
    raise InputError(f"{par}: has no tim file; put {beside.name} beside it, or name its tim file too")
