"""Run PINT quietly, off the network if asked, and turn its failures into errors that name their cause."""

import contextlib
import re
import socket
import urllib.error
import warnings
from collections.abc import Iterator
from pathlib import Path

from hpc_cgw.data.partim.lines import Warn
from hpc_cgw.errors import InputError

_ROUTINE = re.compile(r"TCB|DDK model uses KIN|A1DOT with a DDK|is not set, using the default")
_NETWORK_FAULTS = (urllib.error.URLError, ConnectionError, TimeoutError, socket.gaierror)


@contextlib.contextmanager
def guarded(par: Path, offline: bool, warn: Warn) -> Iterator[None]:
    """Pass on PINT's warnings once each, in place of its running commentary."""
    from astropy.utils import data, iers
    from loguru import logger

    messages: list[str] = []
    with contextlib.suppress(ValueError):
        logger.remove(0)  # loguru's default handler, which prints every debug line
    handler = logger.add(lambda entry: messages.append(entry.record["message"]), level="WARNING")
    try:
        with (
            warnings.catch_warnings(record=True) as caught,
            data.conf.set_temp("allow_internet", data.conf.allow_internet and not offline),
            iers.conf.set_temp("auto_download", False),  # the Earth's rotation is in astropy-iers-data
            iers.conf.set_temp("auto_max_age", None),
        ):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # PINT has no one class for faults in its input
        raise InputError(
            f"{par}: PINT failed ({_brief(error)}); correct it, or check that PINT supports its model"
        ) from None
    finally:
        logger.remove(handler)
    for message in dict.fromkeys([*messages, *(str(warning.message) for warning in caught)]):
        if not _ROUTINE.search(message):
            warn(f"{par}: PINT says: {' '.join(message.split())}")


@contextlib.contextmanager
def downloading(par: Path, what: str, remedy: str) -> Iterator[None]:
    """Name the network if a download is what failed."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, _NETWORK_FAULTS) or isinstance(error.__context__, _NETWORK_FAULTS):
            raise InputError(
                f"{par}: {what} could not be downloaded; without a network, give {remedy}"
            ) from None
        raise InputError(f"{par}: PINT could not get {what} ({_brief(error)}); give {remedy}") from None


def _brief(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]
