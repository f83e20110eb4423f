"""Small pulsars as other packages store them, written without this package's own writer."""

import contextlib
import json
import pickle
import sys
import types
from unittest import mock

import numpy as np
import pyarrow as pa
import pyarrow.feather

from hpc_cgw.data.load import load_pulsars
from hpc_cgw.data.settings import DataSettings

NAME = "J1909-3744"
DAY, YEAR = 86400.0, 365.25 * 86400.0
COLUMNS = ("toas", "residuals", "toaerrs", "freqs", "backend_flags")


def noise_keys(name=NAME, **values):
    return {f"{name}_{key}": value for key, value in values.items()}


def raw_pulsar(name=NAME, seed=0, rows=40, years=10.0, noise=None, **changes):
    """Enterprise's attributes of a pulsar with backends A and B; `noise` has keys without the name."""
    rng = np.random.default_rng(seed)
    toas = 53000 * DAY + np.sort(rng.uniform(0, years * YEAR, rows))
    position = rng.normal(size=3)
    return {
        "name": name,
        "toas": toas,
        "residuals": rng.normal(0, 1e-6, rows),
        "toaerrs": np.full(rows, 1e-6),
        "freqs": rng.choice([800.0, 1400.0], rows),
        "backend_flags": np.array(["A", "B"])[np.arange(rows) % 2],
        "Mmat": np.vander((toas - 55000 * DAY) / YEAR, 3),
        "pos": position / np.linalg.norm(position),
        "pdist": [1.26, 0.03],
        "noisedict": noise_keys(name, **({"A_efac": 2.0, "B_efac": 1.0} if noise is None else noise)),
    } | changes


def save_feather(path, raw):
    columns = {key: raw[key] for key in raw if key in COLUMNS or key.startswith("flags_")}
    design = {f"Mmat_{index}": column.copy() for index, column in enumerate(raw["Mmat"].T)}
    metadata = {key: value for key, value in raw.items() if key not in columns and key != "Mmat"}
    text = json.dumps(metadata, default=np.ndarray.tolist)
    table = pa.table(columns | dict(sorted(design.items())), metadata={"json": text})
    pyarrow.feather.write_feather(table, path)
    return path


@contextlib.contextmanager
def foreign_class(module, name):
    """A class that pickles under another package's name."""
    parts = module.split(".")
    modules = {".".join(parts[:end]): types.ModuleType(module) for end in range(1, len(parts) + 1)}
    kind = type(name, (), {"__module__": module})
    setattr(modules[module], name, kind)
    with mock.patch.dict(sys.modules, modules):
        yield kind


def pickled(raws, module="fakepta.fake_pta", name="Pulsar", protocol=4, wrap=list):
    with foreign_class(module, name) as kind:
        objects = [kind() for _ in raws]
        for each, raw in zip(objects, raws, strict=True):
            vars(each).update(raw)
        return pickle.dumps(wrap(objects), protocol)


def load(pulsars, **options):
    return list(load_pulsars(DataSettings(pulsars=pulsars, **options)))


def assert_same(one, other):
    for field in ("toas", "residuals", "errors", "radio_mhz", "backend_index", "design", "position"):
        np.testing.assert_array_equal(getattr(one, field), getattr(other, field), err_msg=field)
    assert (one.name, one.distance_kpc, one.noise) == (other.name, other.distance_kpc, other.noise)
