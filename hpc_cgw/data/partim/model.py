"""PINT's timing model for one reading of a par file. Terms that select TOAs are in offsets.py."""

import copy
import inspect
import math
import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from hpc_cgw.constants import DAY, Floats
from hpc_cgw.data.partim.lines import Warn
from hpc_cgw.data.partim.offsets import OWN_PARAMETERS
from hpc_cgw.data.partim.orbit import ORBITAL, Parameters, restate_orbit
from hpc_cgw.data.partim.par import Parameter, ParFile, require_number
from hpc_cgw.data.partim.readings import Reading
from hpc_cgw.errors import InputError

TDB_AT_ORIGIN = -65.564518e-6  # s, TDB - TCB in 1977, which PINT's conversion leaves out

# A fit may leave these negative. PINT refuses that on reading, though its formulas hold.
_SIGNED = ("M2", "SINI", "H3", "STIGMA", "PX")
_EPOCHS = ("PEPOCH", "POSEPOCH", "DMEPOCH")
_EQUATORIAL, _ECLIPTIC = ("RAJ", "DECJ", "PMRA", "PMDEC"), ("ELONG", "ELAT", "PMELONG", "PMELAT")


@cache
def _builder() -> Any:
    """Making one takes several times as long as building a model with it."""
    from pint.models.model_builder import ModelBuilder

    return ModelBuilder()


def _build(entries: dict[str, str], **options: str) -> Any:
    """A model takes its components from the builder's stock, so those are replaced by new ones."""
    stock = _builder().all_components.components
    try:
        return _builder()({key: [text] for key, text in entries.items()}, **options)
    finally:
        stock |= {name: type(part)() for name, part in stock.items() if part._parent is not None}


def drop_unknown(par: ParFile, warn: Warn) -> None:
    """Leave out the lines that neither tempo2 nor PINT knows, and check that the rest are numbers."""
    from pint.exceptions import UnknownParameter

    for key, each in list(par.parameters.items()):
        try:
            if not OWN_PARAMETERS.fullmatch(key):
                _builder().all_components.alias_to_pint_param(key)
        except (UnknownParameter, ValueError):
            del par.parameters[key]
            if each.line.words[0][0] in "CI":  # a comment, to tempo2
                continue
            if each.fitted:
                raise each.line.error(f"{key[:40]} is unknown, so it cannot be fitted; correct it") from None
            warn(f"{each.line.place}: {key[:40]} is unknown, and is ignored as in tempo2")
        else:
            if key not in ("RAJ", "DECJ") and (key, each.text.upper()) != ("SINI", "KIN"):
                require_number(each)


def build_model(par: ParFile, reading: Reading) -> Any:
    """The model in TDB, with the spin and the parameters that have a fit flag left free."""
    from pint.models.tcb_conversion import convert_tcb_tdb

    parameters = {key: each for key, each in par.parameters.items() if not OWN_PARAMETERS.fullmatch(key)}
    _complete(par, parameters, reading)
    binary = restate_orbit(par, parameters)
    sine = parameters.pop("SINI", None) if binary == "DDK" else None
    if not reading.orbital_shapiro:
        parameters |= {key: parameters[key]._replace(text="0") for key in ("H3", "M2") if key in parameters}
    negative = {
        key: parameters[key].value for key in _SIGNED if key in parameters and parameters[key].value < 0
    }
    entries = {
        key: f"{each.text.lstrip('-') if key in negative else each.text} {each.fitted:d}"
        for key, each in parameters.items()
    }
    entries |= {  # a date and a delay
        key: " ".join(each.line.words[1:3]) for key, each in parameters.items() if key.startswith("IFUNC")
    }
    entries |= {"PSR": "pulsar", "UNITS": reading.units, "CORRECT_TROPOSPHERE": "N"}
    entries["PLANET_SHAPIRO"] = "Y" if reading.planets else "N"
    if "ELONG" in parameters:
        entries["ECL"] = reading.ecliptic
    if binary:
        _require_in_model(binary, parameters)
        entries["BINARY"] = binary
        if binary == "DDK" and "K96" in par.settings:
            entries["K96"] = par.setting("K96")
    harmonics = entries.pop("NHARMS", "7" if par.from_pint else "4").split()[0]
    model = _build(
        entries,
        allow_tcb="raw",
        ell1h_shapiro="full" if par.from_pint else "absorbed",  # tempo2 leaves out the lowest two harmonics
    )
    for key, value in negative.items():
        model[key].value = value
    if binary == "ELL1H" and "H4" in parameters:
        model.NHARMS.value = max(4, int(float(harmonics)))
    if sine and par.setting("BINARY") == "T2":
        _hold_inclination(model.components["BinaryDDK"].binary_instance, sine)
    if "ELONG" in parameters:
        _rotate_directly(model.components["AstrometryEcliptic"])
    if "NO_SS_SHAPIRO" in par.settings:
        model.remove_component("SolarSystemShapiro")
    if reading.units == "TCB":
        model.validate = lambda **_: None  # or the conversion would refuse the negative values
        convert_tcb_tdb(model)
        for key in {"T0", "TASC"} & parameters.keys():
            model[key].value += TDB_AT_ORIGIN / DAY
    return model


def _hold_inclination(orbit: Any, sine: Parameter) -> None:
    """Given both, T2 takes the Shapiro delay from SINI, and only Kopeikin's terms from KIN."""
    if sine.fitted:
        raise sine.line.error("SINI cannot be fitted beside KIN; write SINI KIN, or clear its fit flag")
    value = sine.value * orbit.SINI.unit
    held: dict[str, Any] = {
        "SINI": property(lambda _: value, lambda *_: None),
        "d_SINI_d_par": lambda self, name: np.zeros(len(self.tt0)) / getattr(self, name).unit,
    }
    for name in ("KIN", "KOM", "T0"):
        held[f"d_SINI_d_{name}"] = lambda self, name=name: self.d_SINI_d_par(name)
    orbit.__class__ = type(type(orbit).__name__, (type(orbit),), held)


def to_ecliptic(model: Any) -> Floats:
    """The rotation of row vectors from equatorial axes to those of the model's ecliptic, if it has one."""
    from pint.pulsar_ecliptic import OBL

    obliquity = OBL[model.ECL.value].to_value("rad") if "ECL" in model.params else 0.0
    cos, sin = np.cos(obliquity), np.sin(obliquity)
    return np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])


def _rotate_directly(astrometry: Any) -> None:
    """PINT gets from ecliptic to equatorial directions by way of astropy's frames, which is far slower."""
    rotation = to_ecliptic(astrometry).T

    def direction(epoch: Any = None) -> Any:
        mjds = None if epoch is None else np.asarray(epoch, dtype=float)
        return astrometry.ssb_to_psb_xyz_ECL(epoch=mjds) @ rotation

    astrometry.ssb_to_psb_xyz_ICRS = direction


def design_matrix(model: Any, toas: Any) -> tuple[Floats, list[str]]:
    """PINT's columns and their names. The model is then tied to these TOAs.

    For every column PINT works out the orbit and the ecliptic geometry anew, many times over and in extended
    precision. Doing each once, in doubles, takes a fraction of the time.
    """
    model.delay(toas)
    for part in model.components.values():
        if part.category == "pulsar_system":
            part.update_binary_object = lambda *_, **__: None
            orbit = part.binary_instance
            for name, function in inspect.getmembers(type(orbit), inspect.isfunction):
                if not name.startswith("_") and function.__code__.co_argcount == 1:
                    setattr(orbit, name, _once(getattr(orbit, name)))
        elif hasattr(part, "get_d_delay_quantities_ecliptical"):
            part.get_d_delay_quantities_ecliptical = _once(part.get_d_delay_quantities_ecliptical)
    matrix, names, _ = model.designmatrix(toas)
    return matrix, list(names)


def _once(function: Callable[..., Any]) -> Callable[..., Any]:
    """Answer every call with a copy of the first result, in doubles."""
    results: list[Any] = []

    def remembered(*arguments: Any) -> Any:
        if not results:
            result = function(*arguments)
            results.append(
                result.astype(float) if getattr(result, "dtype", None) == np.longdouble else result
            )
        return copy.copy(results[0])

    return remembered


def _complete(par: ParFile, parameters: Parameters, reading: Reading) -> None:
    """Write out what tempo2 assumes."""
    frames = [frame for frame in (_EQUATORIAL, _ECLIPTIC) if any(key in parameters for key in frame)]
    if len(frames) != 1 or not {*frames[0][:2], "PEPOCH"} <= parameters.keys():
        raise InputError(
            f"{par.path}: needs PEPOCH, and either RAJ and DECJ or ELONG and ELAT, with any proper motion "
            "in the same coordinates; complete it"
        )
    zero = Parameter(parameters["F0"].line, "0")
    for key in _EPOCHS:
        parameters[key] = parameters.get(key, parameters["PEPOCH"])._replace(fitted=False)
    for key in ("DM", *frames[0][2:]):
        parameters.setdefault(key, zero)
    for key in ("F0", "F1"):  # never known but from the TOAs, so they have absorbed part of any signal
        parameters[key] = parameters.get(key, zero)._replace(fitted=True)
    if "ELONG" in parameters and not par.from_pint:
        fitted = parameters["ELONG"].fitted or parameters["ELAT"].fitted
        parameters.update({key: parameters[key]._replace(fitted=fitted) for key in ("ELONG", "ELAT")})
    parameters["NE_SW"] = parameters.get("NE_SW", zero)._replace(text=repr(reading.solar_wind))
    for series in ("F", "DM", "FD"):
        orders = [int(key[len(series) :]) for key in parameters if re.fullmatch(rf"{series}\d\d?", key)]
        for order in range(1, max(orders, default=0) + 1):
            each = parameters.setdefault(f"{series}{order}", zero)
            if series == "DM" and reading.dm_series == "POLY":
                parameters[f"DM{order}"] = each._replace(text=repr(each.value * math.factorial(order)))


def _require_in_model(binary: str, parameters: Parameters) -> None:
    from pint.models.parameter import funcParameter

    component = _builder().all_components.search_binary_components(binary)
    known = {key for key in component.params if not isinstance(getattr(component, key), funcParameter)}
    for key, each in list(parameters.items()):
        if ORBITAL.fullmatch(key) and key not in known and not key.startswith("FB"):
            if not each.idle and key != "NHARMS":
                raise each.line.error(
                    f"{each.line.words[0]} is not supported in an orbit of type {binary}; "
                    "remove it, or give another BINARY model"
                )
            del parameters[key]
