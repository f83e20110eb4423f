"""What a statistic and its result own. Nothing outside their files tests a name or a type."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.data.catalog import Catalog
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.likelihood.compress import ArrayData, RedBasis
from hpc_cgw.likelihood.noise_fit import Noise, NullFit
from hpc_cgw.model.source import LOG_F, SOURCE_SIZE
from hpc_cgw.model.waveforms import AnySource, Waveform, read_source, source_arrays, waveform_of
from hpc_cgw.search.problem import Method, Problem
from hpc_cgw.search.settings import Analysis, SearchSettings
from hpc_cgw.simulation.injection import Injection

Values = dict[str, Any]
Shapes = dict[str, tuple[int, ...]]  # of columns of floats, by name


class Finding:
    """One statistic's result on one data set. A subclass is a dataclass of what it has; reports show that."""

    __dataclass_fields__: ClassVar[dict[str, Any]]  # tells mypy so
    value: float
    frequency: float  # Hz
    sky: tuple[float, float] | None  # cos_gwtheta, gwphi
    spectrum: Floats  # (n, 2): frequency in Hz, value; may be empty
    source: AnySource | None
    noise: Noise | None  # fitted with the source
    terms: Floats | None  # each pulsar's share of `value`
    warnings: tuple[str, ...]

    def __getattr__(self, name: str) -> Any:
        # Not class attributes, which a dataclass would take for the defaults of its fields.
        if name in ("source", "noise", "terms"):
            return None
        if name == "frequency" and self.source:
            return 10**self.source.log10_fgw
        if name == "sky":
            return self.source and (self.source.cos_gwtheta, self.source.gwphi)
        if name == "spectrum":
            return np.zeros((0, 2))
        if name == "warnings":
            return ()
        raise AttributeError(f"{type(self).__name__} has no {name!r}")

    def to_arrays(self) -> Values:
        """Its group in a search's file: arrays of numbers or text, by name. By default, its fields."""
        arrays = {one.name: getattr(self, one.name) for one in fields(self)}
        if "warnings" in arrays:
            arrays["warnings"] = np.array(self.warnings, dtype=str)
        return arrays | (source_arrays(self.source) if self.source else {})

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        """The inverse of `to_arrays`."""
        return cls(**read_fields(cls, arrays))

    def summary(self, names: tuple[str, ...]) -> Values:
        """Its JSON, given the pulsars' names. It has at least `value` and `frequency_nhz`."""
        place = summarize_source(self.source) if self.source else {"frequency_nhz": 1e9 * self.frequency}
        return {"value": float(self.value), **place}

    def in_data(self, tref: float, pulsars: Iterable[tuple[Pulsar, RedBasis]]) -> Self:
        """With whatever it draws from the TOAs themselves, which only a search of the data offers."""
        return self

    def headline(self) -> Values:
        """What it adds to the top level of a search's JSON."""
        return {}


class Trial(NamedTuple):
    """One data set of a campaign."""

    problem: Problem
    data: ArrayData
    null: NullFit
    truth: Injection | None
    true_noise: Noise
    maximize_at_truth: bool


class Statistic(ABC):
    """A number that ranks data sets. The defaults suit one whose Finding has a `source`."""

    name: str  # in configurations, files and JSON
    label: str  # in figures
    meaning: str  # one line
    revision = 1  # raise it when the same data and settings give another value; files record it
    finding: type[Finding]
    scan_method: type[Method]  # what computes it under [search] method = "scan"
    swarm_method: type[Method] | None = None  # and under "swarm", if anything does
    fits_source = True  # whether its Finding has a `source`, which `uncertainty` needs
    fits_pulsars = False  # whether its Finding is a `Fit`, and a campaign has the columns of one
    follows_evidence = False  # whether it is ln of a Bayes factor like B, which a tail ranks best
    uses_correlations = False  # whether it follows [noise] common_correlations
    uses_waveform = False  # whether it follows the waveform of [source], and is not always circular
    uses_positions = True  # whether sky scrambles can change it
    curve = ""  # what its Finding's `spectrum` is, in a legend
    figures: str | None = None  # "module:function", which yields report items given a SearchRecord and `name`

    def method(self, search: SearchSettings) -> type[Method]:
        """What computes it. Statistics that name the same class share one instance, and one pass."""
        if (method := self.swarm_method if search.method == "swarm" else self.scan_method) is None:
            raise ValueError(f'the swarm cannot compute "{self.name}"; use method = "scan" for it')
        return method

    @abstractmethod
    def finish(self, problem: Problem, data: ArrayData, null: NullFit, outcome: Any) -> Finding:
        """The result, from its method's outcome, recomputed by another route if it has one. Collective."""

    def names_source(self, value: float) -> bool:
        """Whether a search's text and report should. A Bayes factor under 1 has found none."""
        return not (self.follows_evidence and value < 0)

    def priors(self, analysis: Analysis, catalog: Catalog) -> Values:
        """What decides its value beyond the settings and array checksums; it joins a file's identity."""
        return {}

    def columns(self) -> Shapes:
        """Its columns in a background: its value under its name, and any others."""
        return {self.name: (), f"{self.name}_source": (SOURCE_SIZE,)}

    def cells(self, finding: Finding) -> Values:
        """The values of `columns`, and of any further `source_columns`."""
        return {self.name: finding.value, **source_cells(f"{self.name}_", finding.source)}

    def frequencies(self, rows: np.ndarray) -> Floats:
        """Where it peaks (Hz) in each row of a study."""
        return 10 ** rows[f"{self.name}_source"][:, LOG_F]

    def campaign_columns(self, pulsars: int) -> Shapes:
        """Its further columns in a campaign."""
        return {}

    def campaign_cells(self, finding: Any, trial: Trial) -> Values:
        """The values of `campaign_columns`; those left out are NaN. Collective."""
        return {}

    def analytic_threshold(self, pulsars: int, bins: int, fap: float) -> float | None:
        """The value that known Gaussian noise exceeds in any of `bins` frequencies, if a formula gives it."""
        return None

    def describe(self, search: Values) -> list[str]:
        """Its own blocks of text on the console, given the whole search's JSON."""
        return []


@dataclass(frozen=True, eq=False)
class SearchResult:
    """All statistics of one data set, in the order asked for. Per-pulsar arrays follow `names`."""

    names: tuple[str, ...]
    tref: float  # s, on the scale of the TOAs
    null: NullFit
    statistics: dict[str, Finding]


def read_fields(kind: type[Finding], arrays: Mapping[str, np.ndarray]) -> Values:
    """Those of its fields that are stored as `Finding.to_arrays` stores them. Older files may lack some."""
    stored = {one.name: arrays[one.name] for one in fields(kind) if one.name in arrays}
    read: Values = {name: array if array.ndim else array.item() for name, array in stored.items()}
    if "warnings" in read:
        read["warnings"] = tuple(read["warnings"].tolist())
    return read | ({"source": read_source(arrays)} if "waveform" in arrays else {})


def summarize_source(source: AnySource) -> Values:
    """A source's JSON: its parameters, and the same in astronomers' units."""
    return {
        "source": {name: float(value) for name, value in source._asdict().items()},
        "frequency_nhz": float(10 ** (source.log10_fgw + 9)),
        **sky_degrees(source.cos_gwtheta, source.gwphi),
        "luminosity_distance_mpc": float(source.luminosity_distance_mpc),
    }


def sky_degrees(cos_gwtheta: float, gwphi: float) -> dict[str, float]:
    """A position's JSON."""
    return {"ra_deg": math.degrees(gwphi) % 360, "dec_deg": math.degrees(math.asin(cos_gwtheta))}


def row_type(shapes: Shapes) -> np.dtype:
    """That of a study's row with these columns of floats."""
    return np.dtype([(name, float, shape) for name, shape in shapes.items()])


def source_columns(prefix: str, waveform: Waveform) -> Shapes:
    """A column of sources is always that of `Source`. Any further parameters get another beside it."""
    further = {f"{prefix}orbit": (len(waveform.further),)} if waveform.further else {}
    return {f"{prefix}source": (SOURCE_SIZE,), **further}


def source_cells(prefix: str, source: Any) -> Values:
    """The values of both columns, for a waveform's `SOURCE`."""
    further = {f"{prefix}orbit": source[SOURCE_SIZE:]} if waveform_of(source).further else {}
    return {f"{prefix}source": source[:SOURCE_SIZE], **further}


def stored_source(prefix: str, row: np.void, waveform: Waveform) -> AnySource:
    """The inverse of `source_cells`."""
    further = row[f"{prefix}orbit"].tolist() if waveform.further else []
    return waveform.SOURCE(*row[f"{prefix}source"].tolist(), *further)


def by_pulsar(names: tuple[str, ...], **columns: np.ndarray) -> dict[str, dict[str, float]]:
    """Per-pulsar arrays as JSON."""
    return {name: {key: column[i].item() for key, column in columns.items()} for i, name in enumerate(names)}
