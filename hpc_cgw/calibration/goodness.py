"""Say which pulsars their noise model does not fit."""

from collections.abc import Sequence

from scipy.special import chdtr, chdtrc

from hpc_cgw.constants import Floats

FALSE_ALARM = 1e-3  # that any pulsar of a well-modelled array is named
# With thousands of TOAs a few per cent is significant, yet harms no search and is usual in real data.
TOLERATED = (0.8, 1.2)


def ill_fitted(names: Sequence[str], chi_squared: Floats, degrees_of_freedom: Floats) -> dict[str, str]:
    """A sentence, with the remedy, for each pulsar whose H0 chi-squared is both significantly and far off."""
    verdicts = {}
    for name, value, freedom in zip(names, chi_squared, degrees_of_freedom, strict=True):
        ratio, tail = value / max(freedom, 1), min(chdtr(freedom, value), chdtrc(freedom, value))
        if TOLERATED[0] <= ratio <= TOLERATED[1] or 2 * tail > FALSE_ALARM / len(names):
            continue
        start = f"{name} is not fitted by its noise model: chi-squared is {ratio:.3g} per degree of freedom"
        if ratio < 1:
            verdicts[name] = (
                f"{start}, so its noise is overstated and sensitivity is lost; check `equad` and "
                '`dm_normalization`, or set fit_noise = ["white"] in [data]'
            )
        else:
            verdicts[name] = (
                f"{start}, and unless a loud source explains the excess it can pass for one; look for bad "
                f'TOAs, or in [data] set fit_noise = ["white", "dm"] or exclude = ["{name}"]'
            )
    return verdicts
