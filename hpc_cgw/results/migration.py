"""What a stored `identity` and `metadata` mean in today's terms. Every reader takes them from here."""

import math
from typing import Any

import h5py

from hpc_cgw.results.files import read_arrays, read_json
from hpc_cgw.results.identity import RESIDUALS, simulation_recipes

Plain = dict[str, Any]

# What a key means in a file from before it. These are not today's defaults, so never change one. A new key
# joins with the value that gives the numbers from before it, unless that is None.
WHEN_ABSENT: dict[str, Plain] = {
    "source": {"eccentricity": [0.0, 0.0], "mass_ratio": [0.1, 1.0], "mean_anomaly": [0.0, math.tau]},
    "injection": {"eccentricity": [0.0, 0.0], "mass_ratio": [1.0, 1.0], "mean_anomaly": [0.0, 0.0]},
    "noise": {
        "no_red_noise": [],
        "common_log10_A": "none",
        "common_correlations": "none",
        "vary": [],
        "vary_log10_A": {},
        "vary_gamma": {},
    },
    "evidence": {"distance_prior": "catalog", "pulsar_term": True, "samples": 2000},
}


def read_group(group: h5py.Group) -> Plain:
    """A search's statistic or injection. Version 1 names no waveform; its two differ in their sizes."""
    arrays = read_arrays(group)
    if group.file.attrs["format_version"] == 1 and "source" in arrays:
        return arrays | {"waveform": {8: "circular", 11: "eccentric"}[len(arrays["source"])]}
    return arrays


def read_provenance(file: h5py.File) -> tuple[Plain, Plain]:
    """The identity and the metadata. A checkpoint's metadata are empty."""
    identity = read_json(file, "identity")
    metadata = read_json(file, "metadata") if "metadata" in file else {}
    if "pulsars" not in identity:  # no search made it
        return identity, metadata
    for sections in (identity, metadata.get("config", {})):
        _fill(sections)
    if file.attrs["format_version"] == 1:
        _from_version_1(identity, metadata)
    return identity, metadata


def fits_common(noise: Plain) -> bool:
    """Whether a resolved [noise] has a common process that is not fixed."""
    ranges = noise["common_log10_A"], noise["common_gamma"]
    return ranges[0] != "none" and any(low < high for low, high in ranges)


def _fill(sections: Plain) -> None:
    sections.setdefault("evidence", {})
    for name in WHEN_ABSENT.keys() & sections.keys():
        stated = {key: value for key, value in sections[name].items() if value is not None}
        sections[name] = stated | {key: old for key, old in WHEN_ABSENT[name].items() if key not in stated}


def _from_version_1(identity: Plain, metadata: Plain) -> None:
    noise, names = identity["noise"], identity["pulsars"]
    identity.pop("corrections", None)
    identity["revisions"] = dict.fromkeys(identity["search"]["statistics"], 1)
    if fits_common(noise):
        identity["revisions"]["common_fit"] = 1
    if "tail" in identity:
        identity["tail"]["revision"] = 1
    asked = noise.pop("red_components", "not recorded")
    if "red_basis" in metadata:
        modes = {name: count for name, (count, _) in zip(names, metadata["red_basis"], strict=True)}
    else:
        modes = {name: 0 if name in noise["no_red_noise"] else asked for name in names}
        modes |= identity.get("red_modes", {})
    identity["red_modes"] = modes
    if recipe := metadata.pop("recipe", None):
        identity["recipes"] = {RESIDUALS: recipe}
    if config := metadata.get("config"):
        config["background"].setdefault("noise", "true" if "simulation" in config else "fit")
        if "simulation" in config:
            injected = "injection" in config and "campaign" not in identity
            identity["recipes"] = simulation_recipes(config, injected, metadata["versions"]["numpy"])
