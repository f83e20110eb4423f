"""Does a Hellings-Downs background pass for a source on large arrays? Resumable through the output.

    python validation/backgrounds.py 60 15 20 sixty.jsonl    # pulsars, years, and the number of arrays

Each array has its own pulsars and noise, a background of log10 A = -14.6, and no source. The model is that
which real data get by default, with 14 common modes.
"""

import gc
import json
import sys
from pathlib import Path

import cases
import numpy as np

from hpc_cgw.parallel import limit_threads
from hpc_cgw.search.monitor import Monitor
from hpc_cgw.search.sampler.method import Sampler

TRUTH = -14.6


def trial(pulsars, years, number):
    """ln B, its error, and the share of H0's posterior that lies below the true amplitude."""
    array = {"pulsars": pulsars, "sky": "random", "span_years": years, "error_us": [0.1, 1]}
    seeds = {"array_seed": 100 + number, "noise_seed": 100 + number}
    searcher, data = cases.configured(
        simulation=array | seeds | {"red_log10_A": [-17, -14], "gwb_log10_A": TRUTH},
        noise=cases.BACKGROUND,
        evidence={"samples": 100},
    )
    found = searcher.method(Sampler).sample(data, 0, Monitor(), whole=True)
    common = found.prepared.data.common
    below = np.append(0, np.cumsum(np.exp(common.log_ratios))) / len(common.laws)
    return found.samples.log_total, found.error, float(np.interp(TRUTH, common.edges[0], below))


def main():
    pulsars, years, count = map(int, sys.argv[1:4])
    output = Path(sys.argv[4])
    rows = list(map(json.loads, output.read_text().splitlines())) if output.exists() else []
    limit_threads()
    for number in range(len(rows), count):
        rows.append(trial(pulsars, years, number))
        gc.collect()  # an array's noise grids take a gigabyte
        with output.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    values, _, below = np.array(rows).T
    print(
        f"ln B from {values.min():.2f} to {values.max():.2f}. Of {len(rows)}, B is over 10 in "
        f"{np.sum(values > np.log(10))}, and the 90% interval holds the amplitude in "
        f"{np.sum(np.abs(below - 0.5) < 0.45)}"
    )


if __name__ == "__main__":
    main()
