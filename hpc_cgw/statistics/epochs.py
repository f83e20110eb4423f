"""A candidate in the data: mean residuals of the pulsars that matter, with their noise taken out."""

from collections.abc import Iterable

import numpy as np

from hpc_cgw.constants import DAY, Floats
from hpc_cgw.data.pulsar import Pulsar
from hpc_cgw.likelihood.compress import NO_COMMON, RedBasis
from hpc_cgw.model.source import LOG_F
from hpc_cgw.model.spectra import fourier_basis
from hpc_cgw.model.waveforms import Waveform
from hpc_cgw.model.whitening import Marginaliser, WhiteNoise, dip_delays, fixed_processes
from hpc_cgw.statistics.follow_up import FollowUp

SHOWN, CURVES = 6, 200  # pulsars, and samples of the waveform
EPOCHS_A_CYCLE, EPOCH_DAYS = 10, (1, 90)


def signals(
    found: FollowUp, waveform: Waveform, index: int, position: Floats, times: Floats
) -> tuple[Floats, Floats]:
    """(samples, times): one pulsar's residuals (s) at times since tref, and their Earth terms."""
    own, whole, earth = found.parameters(index), [], []
    for row, values in enumerate(found.samples[:CURVES]):
        earth.append(waveform.earth_term(source := waveform.SOURCE(*values), times, position))
        if "p_phase" in own:
            offsets = np.squeeze([own[name][row] for name in ("p_phase", "p_anomaly") if name in own])[()]
            whole.append(waveform.signal(source, times, position, own["distance_kpc"][row], offsets))
    return np.array(whole or earth), np.array(earth)


def cleaned_epochs(
    found: FollowUp, waveform: Waveform, tref: float, pulsars: Iterable[tuple[Pulsar, RedBasis]]
) -> Floats:
    """`FollowUp.epochs`, given every pulsar in turn.

    What is taken out is the conditional mean of the timing model, the fixed processes and the red noise,
    given the residuals less the posterior's mean signal. Each mode of red noise has its median variance.
    """
    shown, rows = np.argsort(-np.abs(found.dropout[:, 0]), kind="stable")[:SHOWN], []
    width = np.clip(10 ** -np.median(found.samples[:, LOG_F]) / EPOCHS_A_CYCLE, *np.multiply(EPOCH_DAYS, DAY))
    for index, (pulsar, basis) in enumerate(pulsars):
        if index not in shown:
            continue
        times, white = pulsar.toas - tref, WhiteNoise(pulsar)
        _, firsts, days = np.unique(np.floor(times / DAY), return_index=True, return_inverse=True)
        signal = signals(found, waveform, index, pulsar.position, times[firsts])[0].mean(axis=0)[days]
        laws = np.array([found.pulsar_samples[index, :CURVES, 1:3], found.common_samples[:CURVES]])
        laws[np.isnan(laws[..., 0])] = NO_COMMON
        variances = [basis.variances(red, tuple(common)) for red, common in zip(*laws, strict=True)]
        modes = fourier_basis(times, basis.span, basis.size // 2) * np.sqrt(np.median(variances, axis=0))
        whiten = Marginaliser(white(pulsar.design), white(np.hstack([fixed_processes(pulsar), modes])))
        left = pulsar.residuals - dip_delays(pulsar) - signal
        columns = white(np.column_stack([np.ones_like(times), times, signal, left]))
        columns[:, 2:3] += whiten(whiten(columns[:, 3:]))  # twice is the inverse covariance
        epochs = np.unique(np.floor(times / width), return_inverse=True)[1]
        weights, moments, sums = (np.bincount(epochs, columns[:, 0] * column) for column in columns.T[:3])
        rows.append(np.c_[np.full(len(sums), index), moments / weights, sums / weights, weights**-0.5])
    return np.vstack(rows)
