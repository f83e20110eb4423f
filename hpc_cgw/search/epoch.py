"""The time at which a candidate's frequency holds, and what follows from not knowing it."""

from hpc_cgw.constants import DAY, YEAR
from hpc_cgw.errors import InputError
from hpc_cgw.search.settings import SourceRanges

TOLERATED_DRIFT = 0.25  # of the range of frequency, or of 1 / span, at which a template keeps 90% of its SNR


def earlier(ranges: SourceRanges, log10_fgw: float, seconds: float) -> float:
    """log10 of the lowest frequency (Hz) of a source in the ranges, `seconds` before it had this one."""
    waveform = ranges.waveform
    fastest = waveform.SOURCE(*ranges.bounds(waveform.SOURCE._fields)[1])._replace(log10_fgw=log10_fgw)
    return float(waveform.shift_tref(fastest, -seconds).log10_fgw)


def drift_hz(ranges: SourceRanges, span: float) -> float:
    """The most that the frequency may have risen by, within data of this span (s)."""
    top = ranges.log10_fgw[1]
    return 10**top - 10 ** earlier(ranges, top, span)


def needs_epoch(ranges: SourceRanges, span: float) -> bool:
    """Whether a frequency that holds at an unknown time in the data may lie outside the ranges at `tref`."""
    low, high = (10**end for end in ranges.log10_fgw)
    return ranges.tref is None and drift_hz(ranges, span) > TOLERATED_DRIFT * max(high - low, 1 / span)


def require_epoch(ranges: SourceRanges, first_toa: float, span: float) -> None:
    """Refuse a candidate's ranges unless they have a credible epoch, or need none. Times are in seconds."""
    if ranges.tref is not None and ranges.tref < first_toa - 100 * YEAR:
        raise InputError(
            f"[target] epoch_mjd = {ranges.tref / DAY:g} is over a century before the first TOA; "
            "give a Modified Julian Date, not a year"
        )
    if needs_epoch(ranges, span):
        raise InputError(
            f"[target]: the frequency may rise by {1e9 * drift_hz(ranges, span):.2g} nHz during the data, so "
            "the result depends on when it was measured; give that date as epoch_mjd "
            f"(the TOAs run from MJD {first_toa / DAY:.0f} to {(first_toa + span) / DAY:.0f})"
        )
