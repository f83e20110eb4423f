"""Convert a release's par/tim pairs offline, and compare each post-fit rms with its par file's TRES.

    python validation/public_releases.py OUTPUT PATH... --ephemeris de440.bsp --clocks DIR

A pulsar whose feather file is in OUTPUT is not converted again, so a stopped run goes on where it was.
The exit status is 1 if a pair fails, or if an rms exceeds TRES by more than the tolerance.
"""

import argparse
import re
import sys
import time
from pathlib import Path

import numpy as np

from hpc_cgw.data.convert import convert, find_inputs
from hpc_cgw.data.feather import read_feather
from hpc_cgw.data.partim.par import read_par
from hpc_cgw.data.record import Record
from hpc_cgw.errors import InputError
from hpc_cgw.parallel import Group
from hpc_cgw.text import read_text


def scaled_errors(record: Record) -> np.ndarray:
    """The errors (s) under the par file's EFACs and EQUADs."""
    noise, backends = record.stored_noise(), record.get("backend_flags")

    def by_toa(key: str, default: float) -> np.ndarray:
        return np.array([noise.get(f"{record.name}_{backend}_{key}", default) for backend in backends])

    scaled = by_toa("efac", 1) * np.hypot(record.get("toaerrs"), 10 ** by_toa("log10_t2equad", -np.inf))
    return np.hypot(scaled, 10 ** by_toa("log10_tnequad", -np.inf))


def post_fit_rms_us(record: Record) -> float:
    """As tempo2 forms TRES: weighted by the scaled errors."""
    errors = scaled_errors(record)
    design, residuals = record.get("Mmat") / errors[:, None], record.get("residuals") / errors
    design /= np.abs(design).max(axis=0)
    left = residuals - design @ np.linalg.lstsq(design, residuals, rcond=1e-12)[0]
    return float(np.sqrt(np.sum(left**2) / np.sum(errors**-2))) * 1e6


def main() -> int:
    options = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    options.add_argument("output", type=Path)
    options.add_argument("paths", type=Path, nargs="+")
    options.add_argument("--ephemeris", type=Path, required=True)
    options.add_argument("--clocks", type=Path, required=True, action="append")
    options.add_argument("--tolerance", type=float, default=0.1, help="as a fraction of TRES")
    arguments = options.parse_args()

    def note(message: str) -> None:
        print(message, file=sys.stderr, flush=True)

    sources = {"ephemeris": arguments.ephemeris, "clocks": arguments.clocks}
    pairs, _ = find_inputs(arguments.paths, note, note)
    ratios, failed, count = [], 0, 0
    print(f"{'pulsar':12} {'TOAs':>6} {'rms (us)':>9} {'TRES':>9} {'ratio':>6}")
    for par, tim in pairs:
        try:
            target = arguments.output / f"{read_par(par, note).name}.feather"
            if not target.exists():
                convert([par, tim], arguments.output, False, note, ranks=Group.alone(), **sources)
        except InputError as error:
            note(f"FAILED {error}")
            failed += 1
            continue
        record, stated = read_feather(target), re.search(r"(?m)^TRES\s+(\S+)", read_text(par))
        rms, tres, toas = (
            post_fit_rms_us(record),
            float(stated[1]) if stated else 0.0,
            len(record.get("toas")),
        )
        count += toas
        ratios += [rms / tres] if tres else []
        print(
            f"{record.name:12} {toas:6} {rms:9.3f} {tres:9.3f} {rms / tres if tres else np.nan:6.3f}",
            flush=True,
        )
    print(f"{len(pairs) - failed} of {len(pairs)} pairs, {count} TOAs, {time.process_time():.0f} s of CPU")
    if ratios:
        near = sum(abs(ratio - 1) <= arguments.tolerance for ratio in ratios)
        print(
            f"rms / TRES: median {np.median(ratios):.3f}, from {min(ratios):.3f} to {max(ratios):.3f}; "
            f"{near} of {len(ratios)} within {arguments.tolerance:.0%}"
        )
    return int(failed > 0 or max(ratios, default=0) > 1 + arguments.tolerance)


if __name__ == "__main__":
    sys.exit(main())
