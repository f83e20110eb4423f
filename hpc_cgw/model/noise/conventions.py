"""What a collaboration's noise keys mean where only its analysis scripts say."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from hpc_cgw.model.noise.selection import Selection


@dataclass(frozen=True)
class Convention:
    """The defaults are those of enterprise and enterprise_extensions."""

    name: str
    settings: Mapping[str, str] = field(default_factory=dict)  # of [data], unless the user gives others
    telltale: str | None = None  # matches keys that no other convention has
    # A process has a mode for every so many days of the pulsar's span; by its family.
    days_per_mode: Mapping[str, float] = field(default_factory=dict)
    noise_bands: Mapping[str, Selection] = field(default_factory=dict)  # by the label in the key
    ecorr_bands: Mapping[str, Selection] = field(default_factory=dict)
    # If so, any other label of an ECORR or of system noise selects the TOAs whose -group flag contains it.
    groups_by_substring: bool = False


def _ppta_dr3() -> Convention:
    """From singlePsrNoise.py and ppta_dr3_models.py of github.com/danielreardon/PPTA-DR3."""
    receivers = {"uwl": ".*UWL.*", "dr2": "(?!.*UWL).*"}
    ecorr_bands = {f"all_{era}": Selection(pattern=names) for era, names in receivers.items()}
    for band, edges in {"40CM": (0, 960), "20CM": (960, 2048), "10CM": (2048, 4032)}.items():
        ecorr_bands[band] = Selection(*edges, pattern=receivers["dr2"])
        ecorr_bands[f"{band}_uwl"] = Selection(*edges, pattern=receivers["uwl"])
    noise_bands = {
        "low": Selection(0, math.nextafter(960, math.inf)),
        "mid": Selection(960, 2048),
        "high": Selection(math.nextafter(2048, 0)),
    }
    return Convention(
        "ppta_dr3",
        telltale=r"basis_ecorr_([124]0CM_uwl|all_uwl|all_dr2)_log10_ecorr",
        days_per_mode={
            "red": 240,
            "scattering": 240,
            "dm": 60,
            "band_noise": 60,
            "solar_wind": 60,
            "hf_noise": 30,
            "system_noise": 30,
        },
        noise_bands=noise_bands | {f"{label}_{label}": band for label, band in noise_bands.items()},
        ecorr_bands=ecorr_bands,
        groups_by_substring=True,
    )


ENTERPRISE = Convention("enterprise")
EPTA_DR2 = Convention("epta_dr2", settings={"equad": "tnequad", "dm_normalization": "temponest"})
CONVENTIONS = {convention.name: convention for convention in (ENTERPRISE, EPTA_DR2, _ppta_dr3())}


def shown_by(keys: Collection[str]) -> Convention:
    """The convention that a pulsar's keys give away. An ECORR beside an EFAC is just a backend's."""
    backends = [key.removesuffix("_efac") for key in keys if key.endswith("_efac")]
    telling = set(keys) - {f"basis_ecorr_{backend}_log10_ecorr" for backend in backends}
    for convention in CONVENTIONS.values():
        if convention.telltale and any(re.fullmatch(convention.telltale, key) for key in telling):
            return convention
    return ENTERPRISE
