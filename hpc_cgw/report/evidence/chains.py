"""Equally weighted samples under enterprise's names, in the files of la_forge and ArviZ."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from hpc_cgw.constants import Floats
from hpc_cgw.model.source import log10_distances
from hpc_cgw.report.content import DataFile, Item
from hpc_cgw.report.headline import is_searched
from hpc_cgw.results.files import write_arrays
from hpc_cgw.results.search_file import SearchRecord
from hpc_cgw.statistics.posterior import COMMON, Posterior
from hpc_cgw.weights import resample

# Those of enterprise_extensions' `cw_block_circ` and noise blocks. Any other gets "cw_" before its own.
NAMES = {
    "cos_gwtheta": "cw_costheta",
    "gwphi": "cw_phi",
    "cos_inc": "cw_cosinc",
    "log10_mc": "cw_log10_Mc",
    "log10_dist": "cw_log10_dL",
    "common_log10_A": "gw_log10_A",
    "common_gamma": "gw_gamma",
    "log10_A": "red_noise_log10_A",
    "gamma": "red_noise_gamma",
    "dm_log10_A": "dm_gp_log10_A",
    "dm_gamma": "dm_gp_gamma",
}


def chain_items(record: SearchRecord, posterior: Posterior) -> Iterator[Item]:
    """Both files, unless nothing was sampled."""
    if not (named := chain(record, posterior)):
        return
    held = "the source and each pulsar" if posterior.follow_up else "the source"
    about = f"Equally weighted samples of {held}, under enterprise's names. Read them with "
    caption = f"{about}la_forge.core.Core(corepath=FILE, burn=0)."
    yield DataFile("chain", "Chain for la_forge", caption, partial(_write_core, named), "core")
    caption = f"{about}arviz.from_netcdf(FILE)."
    yield DataFile("chain", "Chain for ArviZ", caption, partial(_write_netcdf, named), "nc")


def chain(record: SearchRecord, posterior: Posterior) -> dict[str, Floats]:
    """Every parameter that was not fixed, in about as many samples as are independent."""
    if found := posterior.follow_up:
        sources, common = found.samples, found.common_samples
    else:
        rows = resample(posterior.weights, round(posterior.effective_samples), 0.5)
        rows = np.random.default_rng(0).permutation(rows)
        sources, common = posterior.samples[rows], posterior.common_samples[rows]
    columns = dict(zip((*posterior.source._fields, *COMMON), [*sources.T, *common.T], strict=True))
    columns["log10_dist"] = log10_distances(sources)
    named = {_name(key): values for key, values in columns.items() if is_searched(posterior.priors, key)}
    for index, pulsar in enumerate(record.result.names):
        mean, error = record.distances_kpc[index]
        own = found.parameters(index) if found else {}
        if "distance_kpc" in own and error > 0:
            own["p_dist"] = (own["distance_kpc"] - mean) / error
        named |= {f"{pulsar}_{_name(key)}": values for key, values in own.items() if np.ptp(values) > 0}
    return named


def _name(key: str) -> str:
    is_noise = key.endswith(("_log10_A", "_gamma"))  # of a varied process
    return NAMES.get(key, key if is_noise else f"cw_{key}")


def _write_core(named: dict[str, Floats], path: Path) -> None:
    with h5py.File(path, "w") as file:
        write_arrays(file, {"params": [*named], "chain": np.column_stack([*named.values()])})
        write_arrays(file.create_group("metadata"), {"label": "hpc_cgw", "burn": 0})


def _write_netcdf(named: dict[str, Floats], path: Path) -> None:
    """netCDF-4 is HDF5 whose axes are dimension scales."""
    with h5py.File(path, "w", track_order=True) as file:
        group = file.create_group("posterior", track_order=True)
        for axis, size in {"chain": 1, "draw": len(next(iter(named.values())))}.items():
            group.create_dataset(axis, data=np.arange(size)).make_scale(axis)
        for name, values in named.items():
            variable = group.create_dataset(name.replace("/", "_"), data=values[None])
            for dimension, axis in zip(variable.dims, ("chain", "draw"), strict=True):
                dimension.attach_scale(group[axis])
