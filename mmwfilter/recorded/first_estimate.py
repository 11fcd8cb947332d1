"""What a log's own pilots say about its noise, its start and its end."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.measure import beam_gains
from mmwfilter.kernels.pilots import Pilots
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.tracking.channel.acquisition import acquire
from mmwfilter.tracking.probing import Link

_SLOTS, _MOST_PILOTS = 6, 1024  # that make the first estimate
_GRID = 41
_ENOUGH = 64  # pilots, after which an acquisition takes no more slots


def noise_from_repeats(y: Array, cosines: Array, amplitudes: bool) -> float:
    """Estimate N0 from the change between successive pilots of the same beam pair.

    The channel's own change adds to it, so it errs on the high side.
    """
    order = np.lexsort(cosines.T)
    same = ~np.diff(cosines[order], axis=0).any(axis=1)
    changes = abs(np.diff((abs(y) if amplitudes else y)[order])[same]) ** 2
    if len(changes) < 8 or not np.median(changes):
        raise ValueError("the log cannot show its noise level; give --noise-var or --snr")
    # The medians of the two laws. Magnitudes ignore jumps of phase, but err low at a low SNR.
    whole, magnitudes = (
        np.median(changes) / 1.386,
        np.median(np.diff(abs(y[order]))[same] ** 2) / 0.455,
    )
    return float(magnitudes if amplitudes or 0 < 5 * magnitudes < whole else whole)


def first_state(
    link: Link, pilots: Pilots, paths: int | None, angles: Array, amplitudes: bool
) -> tuple[Array, Array]:
    """Return the state of the first slot and its variances; `first_estimate` has the arguments."""
    if paths == 1 and len(link.axes) == 2:
        return first_estimate(link, pilots, angles, amplitudes)
    if not np.isnan(angles).all():
        raise ValueError("for several paths or a panel, give the whole of x0 or none of it")
    return _acquired(link, pilots, paths)


def _acquired(link: Link, pilots: Pilots, paths: int | None) -> tuple[Array, Array]:
    """Return the state and the variances that `acquire` finds in the first pilots.

    The gains are taken as constant over those slots. If nothing stands clear of the noise, the
    best single path is returned.
    """
    ends = np.unique(pilots.starts)[1 : _SLOTS + 1]
    count = ends[min(int(np.searchsorted(ends, _ENOUGH)), len(ends) - 1)]
    y = pilots.z[0].view(complex)[:count]
    noise = max(2 * pilots.r, 1e-6 * abs(y).max() ** 2)
    beams = BeamMeasurement(link.rx, link.tx, *link.angles(pilots.beams[:count]), noise_var=noise)
    x, P = acquire(beams, y, paths)
    x, P = (x, P) if len(x) else acquire(beams, y, 1)
    return x, P.diagonal()


def first_estimate(
    link: Link, pilots: Pilots, angles: Array, amplitudes: bool
) -> tuple[Array, Array]:
    """Return one path's gain and angles, and their variances, from the first pilots.

    The angles are the most probable on a grid around the strongest of those beams, except
    where `angles` (2,) is not NaN. The gain is taken as constant meanwhile. With `amplitudes`,
    phases are ignored.
    """
    ends = pilots.starts[np.diff(pilots.starts, prepend=-1) > 0]
    count = min(ends[min(_SLOTS, len(ends) - 1)], max(ends[1], _MOST_PILOTS))
    y, beams = pilots.z[0].view(complex)[:count], pilots.beams[:count]
    noise = max(2 * pilots.r, 1e-6 * abs(y).max() ** 2, 1e-300)
    rows = np.argsort(-abs(y))[:_MOST_PILOTS]
    weights = pilots.weights[rows] if len(pilots.weights) else pilots.weights
    offsets = link.offset(beams, beams[rows[0]])
    share = (abs(y) ** 2 + noise) * (np.linalg.norm(offsets, axis=1) < 1.5)
    middle = beams[rows[0]] + share @ offsets / share.sum() * link.width
    centre = np.where(np.isnan(angles), middle, np.cos(angles))
    steps = np.array(np.meshgrid(*[np.linspace(-1, 1, _GRID)] * 2)).reshape(2, -1)
    us = (centre[:, None] + steps * (link.width * np.isnan(angles))[:, None]).clip(-1, 1)
    b = beam_gains(us, link.axes, beams[rows], weights)[0]
    match, norm = (
        abs(y[rows]) @ abs(b) if amplitudes else y[rows] @ b.conj(),
        (abs(b) ** 2).sum(axis=0) + noise / (abs(y).max() ** 2 + noise),
    )
    score = abs(match) ** 2 / norm / noise - np.log(norm) - 4 * (steps**2).sum(axis=0)
    best, belief = score.argmax(), np.exp(score - score.max())
    states = np.vstack([(match / norm).real, (match / norm).imag, np.arccos(us)])
    variances = (states - states[:, best, None]) ** 2 @ belief / belief.sum()
    variances += np.repeat([noise / norm[best] / 2, (link.width.max() / _GRID) ** 2], 2)
    return states[:, best], variances
