"""The posterior on the sky as a HEALPix FITS file, laid out as LIGO's flat sky maps are."""

import math
from pathlib import Path

import numpy as np

from hpc_cgw.model.source import COS_THETA, PHI
from hpc_cgw.report.evidence.maps import REGIONS
from hpc_cgw.report.sky import healpix_table
from hpc_cgw.statistics.posterior import Posterior
from hpc_cgw.statistics.sky_map import SQUARE_DEGREES, SkyMap, unit_vectors

COARSEST, FINEST = 6, 11  # orders of the file; NSIDE is 2^order, and 2048 makes 200 MB
PIXELS_IN_REGION = 200  # at least, in the 90% region
FIRST_ORDER, DEEPEST = 4, 20  # of the cells over which the density is summed
MOST_IN_CELL = 2e-4  # of the probability; a cell with more is split
RESCALINGS = 200  # each brings the regions nearer their shares


def write_map(posterior: Posterior, path: Path) -> None:
    """One column, PROB, which sums to 1."""
    from astropy.io import fits

    assert posterior.sky_map is not None
    needed = PIXELS_IN_REGION * 2 * math.tau * SQUARE_DEGREES / posterior.sky_map.area_deg2(0.9)
    order = min(max(math.ceil(math.log(needed / 12, 4)), COARSEST), FINEST)
    chances = _probabilities(posterior, order)
    _give_regions_their_shares(chances, posterior.sky_map)
    table = healpix_table([fits.Column("PROB", "E", "pix-1", array=chances)], "NESTED")
    table.header.update(
        OBJECT=ascii(path.stem.removesuffix("-healpix"))[1:-1],  # ligo.skymap's name for the event
        LOGBSN=(posterior.value, "ln of the Bayes factor, source over noise"),
    )
    with path.open("wb") as file:
        table.writeto(file)


def _give_regions_their_shares(chances: np.ndarray, sky_map: SkyMap) -> None:
    """Rescale pixels in place, keeping their order, so that the file's credible regions are the report's.

    The density only ranks places: its kernels spread probability outwards, and so samples set the regions.
    """
    shares, pixel_deg2 = sorted(REGIONS), 2 * math.tau * SQUARE_DEGREES / len(chances)
    edges = [max(round(sky_map.area_deg2(share) / pixel_deg2), 1) for share in shares]
    count = min(4 * edges[-1], len(chances))  # the others keep their proportions
    top = np.argpartition(chances, -count)[-count:]
    top = top[np.argsort(-chances[top], kind="stable")]
    values, chances[top] = chances[top].astype(float), 0
    shell, wanted = np.searchsorted(edges, np.arange(count), side="right"), np.diff([0, *shares, 1])
    others = before = float(chances.sum(dtype=float))
    for _ in range(RESCALINGS):
        held = np.bincount(shell, values, len(wanted))
        held[-1] += others
        factors = wanted / np.where(held > 0, held, wanted)
        values, others = np.sort(values * factors[shell])[::-1], others * factors[-1]
    total = values.sum() + others
    chances *= others / total / (before or 1)
    chances[top] = values / total


def _probabilities(posterior: Posterior, order: int) -> np.ndarray:
    """Sum the density over cells that are split wherever it, or the samples, put much probability.

    So a peak counts in full even if it is narrower than a pixel. Cell p has the children 4p to 4p + 3.
    """
    from astropy_healpix import healpix_to_xyz, xyz_to_healpix

    assert posterior.sky_map is not None
    vectors = unit_vectors(posterior.samples[:, COS_THETA], posterior.samples[:, PHI])
    homes = xyz_to_healpix(*vectors.T, 2**DEEPEST, order="nested")
    chances, cells = np.zeros(12 * 4**order, np.float32), np.arange(12 * 4**FIRST_ORDER)
    for level in range(FIRST_ORDER, DEEPEST + 1):
        centres = np.column_stack(healpix_to_xyz(cells, 2**level, order="nested"))
        masses = posterior.sky_map.density(centres) * math.pi / (3 * 4**level)
        occupied, which = np.unique(homes >> 2 * (DEEPEST - level), return_inverse=True)
        heavy = occupied[np.bincount(which, posterior.weights) > MOST_IN_CELL]
        split = ((masses > MOST_IN_CELL) | (np.isin(cells, heavy) & (level < order + 3))) & (level < DEEPEST)
        if level < order:
            pixels = chances.reshape(12 * 4**level, -1)
            kept = ~split & (masses > 1e-15)
            pixels[cells[kept]] = masses[kept, None] / pixels.shape[1]
        else:
            np.add.at(chances, cells[~split] >> 2 * (level - order), masses[~split])
        if not len(cells := (4 * cells[split, None] + np.arange(4)).ravel()):
            break
    chances /= chances.sum(dtype=float)
    return chances
