"""The layout of the survey's tables, and the loop that fills them; see `likelihood.tables` and its bank."""

from hpc_cgw.constants import Floats, Ints
from hpc_cgw.kernels.compiled import kernel
from hpc_cgw.kernels.lanes import SINGLES, load, splat32, store

SWEEP_STEP = 0.63  # rad: a fifth of a frequency bin
EXTRA_STEPS, EXTRA_SWEEP = 24.0, 1.5  # more steps below a few cycles, where the timing model bites
MOST_MODELS = 4  # noise models of one pulsar
MARGIN = SINGLES  # empty templates in front, which a vector of pulsar terms may reach into
SINGLE = 6  # fields of one template: products with the residuals (2), with itself (3), and its best-fit lnL
PAIR = 4  # fields of one Earth and one pulsar template
Products = tuple[Floats, Floats]  # one noise model's singles and pairs


@kernel
def add_products(rows: Floats, sign: float, blocks: Ints, widths: Ints, old: Products, new: Products) -> None:
    """The new tables are the old plus `sign` times the products of the columns of `rows`."""
    (singles, pairs), (new_singles, new_pairs) = old, new
    size, zero = singles.shape[1], splat32(0.0)
    for field in range(PAIR):
        store(new_pairs, field * SINGLES, zero)
    for vector in range(len(widths)):
        t = vector * SINGLES
        for below in range(max(widths[vector], 1)):
            x11 = x12 = x21 = x22 = zero
            for k in range(len(rows)):
                e1, e2 = load(rows, (k, t)), load(rows, (k, size + t))
                p1, p2 = load(rows, (k, t - below)), load(rows, (k, size + t - below))
                x11, x12, x21, x22 = x11 + e1 * p1, x12 + e1 * p2, x21 + e2 * p1, x22 + e2 * p2
            if below == 0:
                for field, product in enumerate((x11, x12, x22)):
                    store(new_singles, (2 + field, t), load(singles, (2 + field, t)) + sign * product)
            if widths[vector]:
                for field, product in enumerate((x11, x12, x21, x22)):
                    at = ((blocks[vector] + below) * PAIR + field) * SINGLES
                    store(new_pairs, at, load(pairs, at) + sign * product)
