"""How well a tracker held one link."""

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.simulation.radio import Connection

USABLE_DB = 10.0  # a slot counts if the ideal pair has this SNR
SETTLING = 20  # slots at the start that do not count
SCORES = {  # and their units
    "within_3db": "1",
    "within_1db": "1",
    "pilots_per_slot": "1",
    "outage": "1",
    "mean_recovery_slots": "slots",
    "net_rate": "bit/s/Hz",
}


def run_lengths(marked: Array) -> Array:
    """Return the lengths of the unbroken runs of True."""
    return np.diff(np.flatnonzero(np.diff(marked, prepend=False, append=False)))[::2]


def _usable_snr(connection: Connection) -> float:
    """A weak link would have hardly any slot at `USABLE_DB`, so its bar is lower."""
    return 10 ** (min(USABLE_DB, connection.radio.snr_db - 5) / 10)


def _first_slot(connection: Connection) -> int:
    """The first that counts. No data beam has taken effect before the radio's delay is over."""
    return max(SETTLING, connection.radio.delay)


def counted_slots(connection: Connection) -> Array:
    """Return which slots (slots,) the shares are taken over."""
    counted, first = connection.ideal_snr >= _usable_snr(connection), _first_slot(connection)
    counted[:first] = False
    if not counted.any():
        raise ValueError(f"it has no usable slot after the first {first}, which do not count")
    return counted


def score_link(connection: Connection, snr: ArrayLike, pilots: ArrayLike) -> dict[str, float]:
    """Return the scores that `compare_trackers` gives one pass over a link.

    Parameters
    ----------
    connection : Connection
    snr, pilots : array_like, shape (slots,)
        As `Connection.run` returns them, or as a finished `Episode` holds them.

    Returns
    -------
    dict
        The shares ``within_3db``, ``within_1db`` and ``outage``; ``pilots_per_slot``;
        ``mean_recovery_slots``; and ``net_rate`` in bit/s/Hz. Pilots that overflow their slot are
        paid for in others.
    """
    counted, ideal = counted_slots(connection), connection.ideal_snr
    snr, spent = check.finite("snr", snr, ideal.shape), check.finite("pilots", pilots, ideal.shape)
    check.number("the lowest linear SNR", snr.min(), 0)
    recoveries = run_lengths(counted & (snr < ideal * 10**-0.3))
    for_data = max(0.0, 1 - connection.radio.pilot_cost * spent.mean())
    scores = (
        *((snr >= ideal * 10 ** (-loss / 10))[counted].mean() for loss in (3, 1)),
        spent.mean(),
        (snr < _usable_snr(connection) / 10)[counted].mean(),
        recoveries.mean() if len(recoveries) else 0.0,
        for_data * np.log2(1 + snr[_first_slot(connection) :]).mean(),
    )
    return dict(zip(SCORES, map(float, scores), strict=True))
