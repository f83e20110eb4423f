"""Resolve a pulsar's noise dictionaries into one `NoiseModel`."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hpc_cgw.data.limits import require_modes
from hpc_cgw.data.names import listing
from hpc_cgw.data.noise_files import NoiseDictionary, flatten
from hpc_cgw.data.noise_keys import WIDEBAND, NoiseKeys, require_understood, sort_keys
from hpc_cgw.data.pulsar import NoiseModel
from hpc_cgw.data.record import Record
from hpc_cgw.data.settings import ReadingOptions
from hpc_cgw.data.timing import Timing
from hpc_cgw.data.white_noise import resolve_backends, unmatched_ecorrs
from hpc_cgw.model.noise import TERMS
from hpc_cgw.model.noise.conventions import CONVENTIONS, ENTERPRISE, EPTA_DR2, Convention, shown_by
from hpc_cgw.model.noise.power_laws import conventional_modes
from hpc_cgw.model.noise.reading import Reading
from hpc_cgw.model.noise.selection import BACKEND
from hpc_cgw.model.noise.term import Parameters, Term, Unmodelled


class Resolved(NamedTuple):
    """A noise model, with the fields of `Pulsar` that go with it."""

    model: NoiseModel
    columns: dict[str, Any]
    ignored_terms: list[str]


def resolve_noise(
    record: Record,
    timing: Timing,
    override: NoiseDictionary | None,
    options: ReadingOptions,
    notes: list[str],
) -> Resolved:
    """The model that the stored dictionary gives, once `override` has replaced the values that it has."""
    stored = flatten({record.origin: record.stored_noise()}, record.origin).of(record.name)
    given = override.of(record.name) if override else {}
    sources = [({key: value for key, value in stored.items() if given.get(key) is None}, record.label)]
    if override and given:
        sources.append((given, f"{override.origin}: {record.name}"))
    reading = _reading(record, timing, sources[-1][1], {*stored, *given}, options, notes)
    layers = [sort_keys(values, label, notes, reading) for values, label in sources]
    if override and not given:
        notes.append("the `noise` file has no keys for the pulsar, so only its stored values are used")
    if nulls := [key for key, value in given.items() if value is None and not key.endswith("components")]:
        notes.append(
            f"these keys of the `noise` file are null, so any stored value is used: {listing(nulls)}"
        )
    if record.from_fakepta:
        layers[0].usual_equad = (
            "tnequad",
            "fakepta stores both EQUADs but draws tnequad alone, so that is used",
        )
    if override and given and override.from_pal2:
        layers[1].usual_equad = "tnequad", "PAL2 adds EQUAD after EFAC, so its `equad` is read as a tnequad"

    ignored = [name for layer in layers for name in layer.ignored]
    if "pp_dm" in record.flags() and WIDEBAND not in ignored:
        notes.append("the TOAs are wideband ones, and their DM measurements (-pp_dm) are not used")
        ignored.append(WIDEBAND)
    merged = _merge(layers)
    terms = _terms(merged, layers, reading, ignored)
    require_understood(layers, terms.keys() - set(options.fit_noise))
    if override and override.has_mode_counts and "dm" in terms:
        _suggest_epta(options, notes)
    red = merged.get("red", {})
    parts: dict[str, Any] = {
        kind.PART: tuple(term for term in terms.values() if term.PART == kind.PART) for kind in TERMS
    }
    model = NoiseModel(
        backends=resolve_backends(timing.backend_names, layers, options, notes),
        red=_red(red, notes),
        red_components=_red_modes(red, reading),
        **parts,
    )
    require_modes(reading.label, sum(process.components for process in model.processes))
    used = {term.column: reading.columns[term.column] for term in terms.values() if term.column}
    return Resolved(model, used, ignored + unmatched_ecorrs(timing.backend_names, layers))


def _reading(
    record: Record, timing: Timing, label: str, keys: set[str], options: ReadingOptions, notes: list[str]
) -> Reading:
    rows = timing.stored_rows

    @cache
    def flag(name: str) -> Any:
        if name == BACKEND:
            return np.array(timing.backend_names)[timing.backend_index]
        known = record.flags()  # PINT puts the names of flags in lower case
        spelt = name if name in known else name.lower()
        return record.flag(spelt, rows)[timing.order].astype(str)

    def geometry(name: str) -> Any:
        values = record.geometry(name, rows)
        return None if values is None else values[timing.order]

    normalizations = {"dm": options.dm_normalization, "scattering": options.chromatic_normalization}
    return Reading(
        label=label,
        keys=keys,
        convention=_convention(keys, options, notes),
        toas=timing.toas,
        radio_mhz=timing.radio_mhz,
        backends=timing.backend_names,
        flag=flag,
        geometry=geometry,
        fitted=options.fit_noise,
        normalizations=normalizations,
        notes=notes,
    )


def _convention(keys: set[str], options: ReadingOptions, notes: list[str]) -> Convention:
    if options.noise_convention:
        return CONVENTIONS[options.noise_convention]
    convention = shown_by(keys)
    if convention is not ENTERPRISE:
        notes.append(
            f"the noise keys are those of {convention.name}, so its band edges and mode counts are assumed; "
            f'set noise_convention = "{convention.name}" in [data] to confirm that'
        )
    return convention


def _suggest_epta(options: ReadingOptions, notes: list[str]) -> None:
    if not options.noise_convention and options.dm_normalization != EPTA_DR2.settings["dm_normalization"]:
        notes.append(
            "the noise folder has mode-count files, as EPTA DR2's do, whose DM amplitudes are in TempoNest's "
            f'normalisation; in [data], set noise_convention = "{EPTA_DR2.name}", or "{ENTERPRISE.name}" to '
            "keep reading them as enterprise's"
        )


def _merge(layers: Sequence[NoiseKeys]) -> dict[str, Parameters]:
    merged: dict[str, Parameters] = {}
    for layer in layers:
        for name, parameters in layer.processes.items():
            known = merged.setdefault(name, {})
            if "log10_a" in parameters and known.get("components") == 0:
                del known["components"]  # a new amplitude switches the process on again
            known.update(parameters)
    return merged


def _terms(
    merged: dict[str, Parameters], layers: Sequence[NoiseKeys], reading: Reading, ignored: list[str]
) -> dict[str, Term]:
    kinds = {name: kind for layer in layers for name, kind in layer.kinds.items()}
    terms = {}
    for kind in TERMS:
        for name in kind.ordered(name for name in kinds if kinds[name] is kind):
            try:
                if term := kind.from_keys(name, merged[name], reading):
                    terms[name] = term
            except Unmodelled as reason:
                reading.notes.append(f"the noise term {name!r} is ignored: {reason}")
                ignored.append(name)
    return terms


def _red(parameters: Parameters, notes: list[str]) -> tuple[float, float] | None:
    given = parameters.keys() & {"log10_a", "gamma"}
    if not given or parameters.get("components") == 0:
        return None
    if len(given) == 2 and parameters["gamma"] >= 0:
        return parameters["log10_a"], parameters["gamma"]
    fault = "a negative gamma (the opposite sign convention?)" if len(given) == 2 else "only one parameter"
    notes.append(f"the red noise in the dictionary has {fault} and is not used; a search fits its own")
    return None


def _red_modes(parameters: Parameters, reading: Reading) -> int | None:
    if "components" in parameters:
        return int(parameters["components"]) or None
    return conventional_modes("red", float(np.ptp(reading.toas)), reading)
