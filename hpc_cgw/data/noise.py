"""Resolve a pulsar's noise dictionaries into one `NoiseModel`."""

import math
from collections.abc import Sequence

from hpc_cgw.constants import DAY, REFERENCE_RADIO_MHZ
from hpc_cgw.data.noise_files import NoiseDictionary, flatten
from hpc_cgw.data.noise_keys import NoiseKeys, sort_keys
from hpc_cgw.data.pulsar import Dip, NoiseModel, Process
from hpc_cgw.data.record import Record
from hpc_cgw.data.settings import ReadingOptions
from hpc_cgw.data.white_noise import resolve_backends
from hpc_cgw.errors import InputError

DEFAULT_COMPONENTS = 30  # as in enterprise
CHROMATIC_INDEX = {"dm": 2.0, "scattering": 4.0}
# How far a DM process's log10_A in TempoNest's normalisation lies above the same in enterprise's.
TEMPONEST_OFFSET = math.log10(REFERENCE_RADIO_MHZ**2 * 2.41e-4 / (math.sqrt(12) * math.pi))

Parameters = dict[str, float]


def resolve_noise(
    record: Record,
    backends: Sequence[str],
    override: NoiseDictionary | None,
    options: ReadingOptions,
    notes: list[str],
) -> NoiseModel:
    """The model that the stored dictionary gives, once `override` has replaced the values that it has."""
    layers = _layers(record, override, notes)
    label = layers[-1].label
    spectra = _merge_processes(layers)
    red = spectra.get("red", {})
    processes = [_process(name, spectra.get(name, {}), label, options, notes) for name in CHROMATIC_INDEX]
    dips: dict[str, Parameters] = {}
    for layer in layers:
        for name, parameters in layer.dips.items():
            dips.setdefault(name, {}).update(parameters)
    return NoiseModel(
        backends=resolve_backends(backends, layers, options, notes),
        processes=tuple(process for process in processes if process),
        dips=tuple(_dip(name, parameters, label) for name, parameters in dips.items()),
        red=_red(red, notes),
        red_components=int(red.get("components", 0)) or None,
    )


def _layers(record: Record, override: NoiseDictionary | None, notes: list[str]) -> list[NoiseKeys]:
    stored = flatten({record.origin: record.stored_noise()}, record.origin).of(record.name)
    given = override.of(record.name) if override else {}
    kept = {key: value for key, value in stored.items() if given.get(key) is None}
    layers = [sort_keys(kept, record.label, notes)]
    if record.from_fakepta:
        layers[0].usual_equad = (
            "tnequad",
            "fakepta stores both EQUADs but draws tnequad alone, so that is used",
        )
    if override and given:
        layers.append(sort_keys(given, f"{override.origin}: {record.name}", notes))
    elif override:
        notes.append("the `noise` file has no keys for the pulsar, so only its stored values are used")
    return layers


def _merge_processes(layers: Sequence[NoiseKeys]) -> dict[str, Parameters]:
    merged: dict[str, Parameters] = {}
    for layer in layers:
        for name, parameters in layer.processes.items():
            known = merged.setdefault(name, {})
            if "log10_a" in parameters and known.get("components") == 0:
                del known["components"]  # a new amplitude switches the process on again
            known.update(parameters)
    return merged


def _red(parameters: Parameters, notes: list[str]) -> tuple[float, float] | None:
    given = parameters.keys() & {"log10_a", "gamma"}
    if not given or parameters.get("components") == 0:
        return None
    if len(given) == 2 and parameters["gamma"] >= 0:
        return parameters["log10_a"], parameters["gamma"]
    fault = "a negative gamma (the opposite sign convention?)" if len(given) == 2 else "only one parameter"
    notes.append(f"the red noise in the dictionary has {fault} and is not used; a search fits its own")
    return None


def _process(
    name: str, parameters: Parameters, label: str, options: ReadingOptions, notes: list[str]
) -> Process | None:
    title = "DM" if name == "dm" else name
    given = parameters.keys() & {"log10_a", "gamma"}
    if not given:
        return None
    if parameters.get("components") == 0:
        notes.append(f"the {title} process has an amplitude but a null or zero mode count, so it is left out")
        return None
    if len(given) < 2 or parameters["gamma"] < 0:
        if name in options.fit_noise:
            return None
        fault = "a negative gamma" if len(given) == 2 else "only one of log10_A and gamma"
        raise InputError(
            f"{label}: the {title} process has {fault}; give both, for a spectrum that falls as f^-gamma, "
            f'or set fit_noise = ["{name}"] in [data]'
        )
    if "components" not in parameters:
        key = "dm_gp_components" if name == "dm" else "chrom_components"
        notes.append(f"the {title} process has no PULSAR_{key} key, so it gets {DEFAULT_COMPONENTS} modes")
    offset = TEMPONEST_OFFSET if name == "dm" and options.dm_normalization == "temponest" else 0.0
    return Process(
        name=name,
        log10_A=parameters["log10_a"] - offset,
        gamma=parameters["gamma"],
        components=int(parameters.get("components", DEFAULT_COMPONENTS)),
        chromatic_index=parameters.get("idx", CHROMATIC_INDEX[name]),
    )


def _dip(name: str, parameters: Parameters, label: str) -> Dip:
    if name.lower().startswith("dmexp"):
        parameters = {"idx": CHROMATIC_INDEX["dm"]} | parameters
    missing = [key for key in ("log10_Amp", "log10_tau", "t0", "idx") if key.lower() not in parameters]
    if missing:
        raise InputError(
            f"{label}: the dip {name!r} is incomplete; add the noise key PULSAR_{name}_{missing[0]}"
        )
    return Dip(
        amplitude=math.copysign(10 ** parameters["log10_amp"], -parameters.get("sign_param", -1)),
        start=parameters["t0"] * DAY,
        decay=10 ** parameters["log10_tau"] * DAY,
        chromatic_index=parameters["idx"],
    )
