"""The beam alignment that opens and closes a period, from real pilots."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.tracking.channel.acquisition import acquire, matched


def sector_sweep(pilot: BeamMeasurement, reach: float, pilots: int) -> tuple[BeamMeasurement, int]:
    """Return the orthogonal beam pairs within `reach` radians of the pilot's, and their repeats.

    There are at least three beams at each end. The sweep is repeated as often as `pilots` allow,
    and at least once. The measurement's noise is that of the mean over the repeats.
    """
    ends = []
    for array, beam in ((pilot.rx, pilot.rx_beam), (pilot.tx, pilot.tx_beam)):
        width, centre = 1 / (array.size * array.spacings[0]), np.cos(beam)
        sector = np.cos(beam + reach * np.linspace(-1, 1, 33))
        steps = np.arange(array.size) - array.size // 2
        first, last = (np.array([sector.min(), sector.max()]) - centre) / width + [-1, 1]
        cosines = centre + width * steps[(steps >= first) & (steps <= last)]
        ends.append(np.arccos(np.unique(cosines.clip(-1, 1))))
    rx_beam, tx_beam = (grid.ravel() for grid in np.meshgrid(*ends))
    repeats = max(1, pilots // len(rx_beam))
    noise_var = pilot.noise_var / repeats
    return BeamMeasurement(pilot.rx, pilot.tx, rx_beam, tx_beam, noise_var=noise_var), repeats


def align(
    sweep: BeamMeasurement, truth: Array, paths: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Acquire `paths` paths at both ends of each trial of `truth` (trials, steps, any dim_x).

    Returns the estimates (2, trials, dim_x) and the median of their variances (dim_x,). The first
    estimate's paths are put in the order of the true ones, which only the scoring needs.
    """
    estimates, variances = np.empty((2, 2, len(truth), 4 * paths))
    for trial, states in enumerate(truth):
        like = states[0].reshape(4, -1)[:, :paths].ravel()
        for end, x in enumerate(states[[0, -1]]):
            z = sweep.h(x) + rng.normal(0, np.sqrt(sweep.noise_var / 2), sweep.dim_z)
            found, P = acquire(sweep, z, paths)
            order = matched(found, like, paths)
            like = estimates[end, trial] = found[order]
            variances[end, trial] = P.diagonal()[order]
    return estimates, np.median(variances, axis=(0, 1))
