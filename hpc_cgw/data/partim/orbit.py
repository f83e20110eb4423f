"""Restate tempo2's binary models as those of PINT that give the same delays."""

import re

import numpy as np

from hpc_cgw.constants import DAY
from hpc_cgw.data.partim.par import Parameter, ParFile, require_number

ORBITAL = re.compile(
    r"PB|A1|ECC|T0|OM|TASC|EPS[12](DOT)?|FB\d+|(X?PB|X?OM|A1|E|LNE)DOT|GAMMA|M2|SINI|MTOT|SHAPMAX|KIN|KOM"
    r"|H[34]|STIGMA|NHARMS|DR|DTH|A0|B0"
)
_MODELS = {name.upper(): name for name in ("BT", "DD", "DDS", "DDH", "DDK", "DDGR", "ELL1", "ELL1H", "ELL1k")}

Parameters = dict[str, Parameter]


def restate_orbit(par: ParFile, parameters: Parameters) -> str | None:
    """Change `parameters` in place, and return the name of PINT's model; None for an isolated pulsar."""
    orbital = {key: each for key, each in parameters.items() if ORBITAL.fullmatch(key)}
    if "BINARY" not in par.settings or par.setting("BINARY") == "NONE":
        for key, each in orbital.items():
            if not each.idle:
                raise each.line.error(f"{key} needs a BINARY line; add one")
            del parameters[key]
        return None
    if "SINI" in parameters and parameters["SINI"].text.upper() == "KIN":
        del parameters["SINI"], orbital["SINI"]
    for key, each in orbital.items():
        require_number(each)
        if each.idle and key not in ("A1", "ECC", "OM", "EPS1", "EPS2", "KOM") and key[:2] != "FB":
            del parameters[key]
    if not par.from_pint:
        _scale_rates(parameters)
    _orbital_frequency(parameters)
    if "SINI" in parameters and parameters["SINI"].value > 1:  # tempo2 clips it
        _put(parameters, "SINI", 1)
    stated = par.setting("BINARY")
    if stated == "T2":
        return _from_t2(par, parameters)
    if stated == "BTX":
        return "BT"
    if stated not in _MODELS:
        raise par.settings["BINARY"].error(
            f"BINARY {stated[:40]} is not supported; give T2, BTX or one of {', '.join(_MODELS.values())}"
        )
    if stated == "DDK" and par.for_tempo and {"KIN", "KOM"} <= parameters.keys():
        _from_iau(parameters)
    return _MODELS[stated]


def _put(parameters: Parameters, key: str, value: float | np.longdouble, like: str | None = None) -> None:
    parameters[key] = parameters[like or key]._replace(text=str(value))


def _from_iau(parameters: Parameters) -> None:
    """T2 and TEMPO count the orbit's angles as the IAU does, and PINT as Damour and Taylor (1992) do."""
    _put(parameters, "KIN", 180 - parameters["KIN"].value)
    _put(parameters, "KOM", 90 - parameters["KOM"].value)


def _scale_rates(parameters: Parameters) -> None:
    """tempo2 takes a rate above 1e-7 to be in units of 1e-12. PINT does too, but always so for EPSnDOT."""
    for key in ("EPS1DOT", "EPS2DOT"):
        if key in parameters and abs(parameters[key].value) <= 1e-7:
            _put(parameters, key, parameters[key].value * 1e12)


def _orbital_frequency(parameters: Parameters) -> None:
    """PINT wants FB0 and every order up to the highest; tempo2 lets PB stand for FB0."""
    orders = [int(key[2:]) for key in parameters if re.fullmatch(r"FB\d\d?", key)]
    if not orders:
        return
    if "FB0" not in parameters and "PB" in parameters and parameters["PB"].value > 0:
        _put(parameters, "FB0", 1 / (require_number(parameters["PB"]) * DAY), like="PB")
    parameters.pop("PB", None)
    for order in range(1, max(orders)):
        parameters.setdefault(f"FB{order}", Parameter(parameters[f"FB{max(orders)}"].line, "0"))
    rate = parameters.pop("PBDOT", None)
    if rate and "FB1" not in parameters and "FB0" in parameters:  # beside FB1, tempo2 ignores it
        value = rate.value * (1e-12 if abs(rate.value) > 1e-7 else 1)
        parameters["FB1"] = rate._replace(text=str(-value * parameters["FB0"].value ** 2))


def _from_t2(par: ParFile, parameters: Parameters) -> str:
    """T2 is whichever model its parameters belong to."""
    circular = "ECC" not in parameters and ("EPS1" in parameters or "TASC" in parameters)
    if "KIN" in parameters and "KOM" in parameters:
        if circular:
            _eccentric_elements(par, parameters)
        _from_iau(parameters)
        return "DDK"
    if "KIN" in parameters and "SINI" not in parameters:
        _put(parameters, "SINI", np.sin(np.radians(parameters["KIN"].value)), like="KIN")
        del parameters["KIN"]
    if circular:
        return "ELL1H" if "H3" in parameters else "ELL1"
    special = {"H3": "DDH", "SHAPMAX": "DDS", "MTOT": "DDGR"}
    return next((model for key, model in special.items() if key in parameters), "DD")


def _eccentric_elements(par: ParFile, parameters: Parameters) -> None:
    """Kopeikin's terms need ECC, OM and T0, whose columns span the same space as EPS1, EPS2 and TASC."""
    keys = ("EPS1", "EPS2", "TASC")
    if not {*keys, "PB"} <= parameters.keys() or len({parameters[key].fitted for key in keys}) > 1:
        raise par.settings["BINARY"].error(
            "with KIN and KOM, give PB, and fit all of EPS1, EPS2 and TASC or none of them"
        )
    sine, cosine, node = (require_number(parameters[key]) for key in keys)
    periastron = np.arctan2(sine, cosine)
    _put(parameters, "ECC", np.hypot(sine, cosine), like="EPS1")
    _put(parameters, "OM", np.degrees(periastron), like="EPS2")
    _put(parameters, "T0", node + require_number(parameters["PB"]) * periastron / (2 * np.pi), like="TASC")
    for key in keys:
        del parameters[key]
