"""Residuals and design matrix of a par/tim pair, through PINT."""

import contextlib
import importlib.util
import io
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpc_cgw.constants import DAY, Floats
from hpc_cgw.data.distances import PLACEHOLDER
from hpc_cgw.data.names import listing
from hpc_cgw.data.record import BACKEND_FLAGS, Record, backends_from_flags, make_record
from hpc_cgw.data.tempo2 import ParFile, copy_tim
from hpc_cgw.errors import InputError

Warn = Callable[[str], None]

LOST_PHASE = 0.2  # rms of residuals in turns; phases at random give 0.29
OUTLIER = 10.0  # in units of a TOA's error, or of the scatter if that is larger
PARALLAX_SIGNIFICANCE = 3.0

# What PINT says of every tempo2 file, and what is dealt with here.
_ROUTINE = re.compile(r"TCB|T2 binary|T2CMETHOD|TIMEEPH|DILATEFREQ|Invalid altitude|DDK model uses KIN")


def require_pint(path: Path) -> None:
    """Say how to get PINT if it is not installed."""
    if importlib.util.find_spec("pint") is None or importlib.util.find_spec("pint.toa") is None:
        raise InputError(f"{path}: par/tim pairs need PINT; install it with: pip install 'hpc_cgw[pint]'")


def read_partim(par: ParFile, tim: Path, warn: Warn) -> Record:
    """The pair's pulsar, with pre-fit residuals: a search marginalises the timing model, which refits it."""

    def tell(message: str) -> None:
        warn(f"{par.path}: {message}")

    with _relayed_messages(tell):
        try:
            values = _compute(par, tim, tell)
        except InputError:
            raise
        except Exception as error:  # PINT has no one class for faults in its input
            offline = isinstance(error, OSError) or re.search("download|clock", str(error), re.IGNORECASE)
            remedy = (
                "PINT downloads its ephemeris and clock files, so convert on a machine with internet access"
                if offline
                else "correct the files, or check that PINT supports this timing model"
            )
            cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
            raise InputError(f"{par.path} with {tim}: PINT failed ({cause}); {remedy}") from None
    return make_record(values.get, str(par.path))


@contextlib.contextmanager
def _relayed_messages(tell: Warn) -> Iterator[None]:
    """Pass on PINT's warnings once each, in place of its running commentary."""
    from loguru import logger

    messages: list[str] = []
    with contextlib.suppress(ValueError):
        logger.remove(0)  # loguru's default handler, which prints every debug line
    handler = logger.add(lambda entry: messages.append(entry.record["message"]), level="WARNING")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            yield
    finally:
        logger.remove(handler)
    for message in dict.fromkeys([*messages, *(str(warning.message) for warning in caught)]):
        if not _ROUTINE.search(message):
            tell(f"PINT says: {' '.join(message.split())}")


def _compute(par: ParFile, tim: Path, tell: Warn) -> dict[str, Any]:
    from pint.models import get_model
    from pint.toa import get_TOAs

    models = [get_model(io.StringIO(par.text(units)), allow_tcb=True, allow_T2=True) for units in par.units]
    with tempfile.TemporaryDirectory() as folder:
        toas = get_TOAs(str(copy_tim(tim, Path(folder))), model=models[0])
    model, residuals = _connected(models, toas, par, tell)
    errors = toas.get_errors().to_value("s").astype(float)
    kept = ~_spoilt_by_troposphere(model, toas, errors, tell)
    design, parameters, _ = model.designmatrix(toas)
    if not {"F0", "F1"} <= set(parameters):
        tell("F0 or F1 has no fit flag, so it is not marginalised; set its flag to 1 unless that is meant")
    times = model.get_barycentric_toas(toas).to_value("d")
    _check_outliers(times[kept].astype(float), residuals[kept], errors[kept], tell)
    flags = toas.get_flags()[kept]
    return {
        "name": par.name,
        "toas": (times * DAY)[kept],
        "residuals": residuals[kept],
        "toaerrs": errors[kept],
        "freqs": model.barycentric_radio_freq(toas).to_value("MHz")[kept],
        "Mmat": design[kept],
        "fitpars": list(parameters),
        "backend_flags": _backends(flags, toas.get_obss()[kept]),
        "pos": model.get_psr_coords().icrs.represent_as("unitspherical").to_cartesian().xyz.value,
        "pdist": _distance(model),
    }


def _backends(flags: Any, sites: Any) -> list[str]:
    """Enterprise's rule; where no TOA has a backend flag, the observatories stand in."""
    names = backends_from_flags({flag: [row.get(flag, "") for row in flags] for flag in BACKEND_FLAGS})
    return names if any(names) else [str(site).upper() for site in sites]


def _connected(models: list[Any], toas: Any, par: ParFile, tell: Warn) -> tuple[Any, Floats]:
    """The model that keeps count of the pulses, and its residuals (s). The wrong time scale loses count."""
    from pint.residuals import Residuals

    residuals = [Residuals(toas, model).time_resids.to_value("s").astype(float) for model in models]
    best = int(np.argmin([each.std() for each in residuals]))
    if len(models) > 1:
        tell(f"has neither UNITS nor EPHVER; it is read as {par.units[best]}, which fits the TOAs better")
    turns = residuals[best].std() * float(models[best].F0.value)
    if turns > LOST_PHASE:
        raise InputError(
            f"{par.path}: the timing model does not predict the pulses (residuals of {turns:.2f} turns rms) "
            f"when read as {par.units[best]}; check its UNITS line, and that the tim file is this pulsar's"
        )
    return models[best], residuals[best]


def _spoilt_by_troposphere(model: Any, toas: Any, errors: Floats, tell: Warn) -> Any:
    """Mark TOAs from just below the horizon, which only a simulation has.

    PINT gives them no tropospheric delay. tempo2 goes on using Niell's mapping function, which has a pole
    near -1.4 degrees, so a TOA that it simulated there is off by up to a millisecond.
    """
    from pint.observatory import get_observatory

    spoilt = np.zeros(len(errors), dtype=bool)
    if "alt" not in toas.table.colnames:  # PINT adds it when it corrects for the troposphere
        return spoilt
    troposphere, altitudes = model.components["TroposphereDelay"], toas.table["alt"].quantity
    mjds = toas.get_mjds().value.astype(float)
    for site in toas.observatories:
        rows = np.flatnonzero((toas.get_obss() == site) & (altitudes.value < 0))
        if rows.size:
            place = get_observatory(site).earth_location_itrf()
            mapping = troposphere.mapping_function(altitudes[rows], place.lat, place.height, mjds[rows])
            delays = troposphere.zenith_delay(place.lat, place.height.to("km")) * mapping
            spoilt[rows] = np.abs(delays.value) > errors[rows]
    if spoilt.any():
        dates = listing(f"{mjd:.2f}" for mjd in mjds[spoilt])
        tell(
            f"left out {spoilt.sum()} of {len(spoilt)} TOAs (MJD {dates}): "
            "the pulsar is just below the horizon, where tempo2's tropospheric delay diverges"
        )
    return spoilt


def _check_outliers(mjds: Floats, residuals: Floats, errors: Floats, tell: Warn) -> None:
    """Compare each residual with its neighbours', which red noise does not upset as it does chi-squared."""
    from scipy.ndimage import median_filter

    order = np.argsort(mjds)
    local = median_filter(residuals[order], size=9, mode="mirror")
    deviations = np.abs(residuals[order] - local) / np.maximum(errors[order], 1e-12)
    far = mjds[order][deviations > OUTLIER * max(1.0, 1.5 * float(np.median(deviations)))]
    if far.size:
        dates = listing(f"{mjd:.2f}" for mjd in far)
        tell(
            f"{far.size} residuals lie far from their neighbours (MJD {dates}), "
            "and are kept; run `check` to see whether the noise model accounts for them"
        )


def _distance(model: Any) -> tuple[float, float]:
    """From the parallax (mas) if it is measured."""
    parallax, error = float(model.PX.value or 0), float(model.PX.uncertainty_value or 0)
    if error > 0 and parallax > max(PARALLAX_SIGNIFICANCE * error, 0.01):
        return 1 / parallax, error / parallax**2
    return PLACEHOLDER
