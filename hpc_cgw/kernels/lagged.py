"""The sum over pulsars of tables that each place on the sky shifts by so many rows."""

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.compiled import kernel


@kernel
def add_shifted(tables: Floats, shifts: Ints, starts: Ints, stops: Ints, out: Floats) -> None:
    """Add to each row of `out`, end to end, the columns `starts[k]` to `stops[k]` of rows k = 0, 1, ...

    `tables` is (pulsars, rows, columns), and `shifts` (places, pulsars) is added to k.
    """
    for pulsar in range(len(tables)):
        for place in range(len(out)):
            at = 0
            for k in range(len(starts)):
                count = stops[k] - starts[k]
                sums = out[place, at : at + count]
                terms = tables[pulsar, shifts[place, pulsar] + k, starts[k] : stops[k]]
                for i in range(count):
                    sums[i] += terms[i]
                at += count
