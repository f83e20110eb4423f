"""Write a noise model as an enterprise-style dictionary, and restore what its logarithms round off."""

import math
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from hpc_cgw.constants import Ints
from hpc_cgw.data.pulsar import Backend, NoiseModel, Process

NEGLIGIBLE_LOG10 = -40.0  # stands for zero seconds where a key needs a logarithm


def noise_dictionary(name: str, noise: NoiseModel) -> dict[str, float]:
    """A simulation's model under enterprise's keys, with EQUAD as `tnequad`."""
    values: dict[str, float] = {}
    for backend in noise.backends:
        prefix = f"{backend.name}_" if backend.name else ""
        values[f"{prefix}efac"] = backend.efac
        values[f"{prefix}log10_tnequad"] = _log10_seconds(backend.equad)
        if any(each.ecorr for each in noise.backends):
            values[f"{prefix}log10_ecorr"] = _log10_seconds(backend.ecorr)
    if noise.red is not None:
        values["red_noise_log10_A"], values["red_noise_gamma"] = noise.red
    if noise.red_components is not None:
        values["red_components"] = noise.red_components
    for term in noise.terms:
        label = "dm_gp" if isinstance(term, Process) and term.is_dm else "chrom_gp"
        if not isinstance(term, Process) or f"{label}_gamma" in values:
            raise ValueError(f"{name}: only one DM and one scattering process can be written as noise keys")
        values |= {f"{label}_{key}": getattr(term, key) for key in ("log10_A", "gamma", "components")}
        if not term.is_dm:
            values["chrom_gp_idx"] = term.chromatic_index
    return {f"{name}_{key}": value for key, value in values.items()}


def _log10_seconds(seconds: float) -> float:
    return math.log10(seconds) if seconds > 0 else NEGLIGIBLE_LOG10


def restore_exact(noise: NoiseModel, backend_index: Ints, written: Any) -> tuple[NoiseModel, Ints]:
    """The model as `write_feather` had it, bit for bit, unless the user has since changed its meaning."""
    try:
        exact = replace(
            noise,
            backends=tuple(Backend(**fields) for fields in written["backends"]),
            processes=tuple(Process(**fields) for fields in written["processes"]),
        )
        names = [backend.name for backend in exact.backends]
        places = np.array([names.index(backend.name) for backend in noise.backends])
        used = replace(exact, backends=tuple(exact.backends[place] for place in places))
        unchanged = all(
            math.isclose(ours, theirs, rel_tol=1e-13)
            for ours, theirs in zip(_numbers(noise), _numbers(used), strict=True)
        )
    except (KeyError, TypeError, ValueError):
        unchanged = False
    return (exact, places[backend_index]) if unchanged else (noise, backend_index)


def _numbers(noise: NoiseModel) -> list[float]:
    processes = sorted(noise.processes, key=lambda process: process.chromatic_index)
    named: list[Any] = [*noise.backends, *processes]
    return [x for part in named for x in astuple(part)[1:]]
