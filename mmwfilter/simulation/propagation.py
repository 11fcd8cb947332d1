"""A trace as the two arrays of a radio see it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.models.arrays import response_at
from mmwfilter.models.conventions import axis_angles
from mmwfilter.models.trace import Trace
from mmwfilter.simulation.element import element_gain
from mmwfilter.tracking.probing import Link

if TYPE_CHECKING:
    from mmwfilter.simulation.radio import Radio

_TONES = 8  # across the band
_STARTS = 6  # the ideal pair is sought from so many of the strongest paths,
_STRIDES = np.geomspace(0.35, 0.02, 10)  # in steps of these many beam widths
_BLOCK = 20_000  # entries of the paths' response vectors that are held at once


class Channel(NamedTuple):
    """The paths of one slot, or with a leading axis those of several."""

    rx: Array  # (M, paths): the receive array's responses
    tx: Array  # (N, paths): the transmit array's, conjugated
    at_carrier: Array  # (paths, 1): gains
    across_band: Array  # (paths, tones): gains

    def pilots(self, w: Array, f: Array, wideband: bool = True) -> Array:
        """Return wᵀHf (..., tones), for receive weights `w` that are already conjugated."""
        return (w @ self.rx) * (f @ self.tx) @ (self.across_band if wideband else self.at_carrier)


def mean_power(pilots: Array) -> Array:
    """Return the mean power over the tones, which are the last axis."""
    return np.square(pilots.view(float)).sum(axis=-1) / pilots.shape[-1]


class Propagation:
    """The channel of every slot. It is formed a block of slots at a time, to bound the memory.

    Attributes
    ----------
    u : ndarray, shape (slots, paths, A)
        Each path's cosines, receive axes first.
    gain : ndarray of complex, shape (slots, paths)
        With the elements' patterns.
    """

    def __init__(self, radio: "Radio", trace: Trace) -> None:
        self._link, self._delay = Link(radio.rx, radio.tx), trace.delay
        aoa = axis_angles(radio.rx, trace.arrival, "rx")
        aod = axis_angles(radio.tx, trace.departure, "tx")
        self.u, self.gain = np.cos(np.concatenate([aoa, aod], axis=-1)), trace.gain
        for rays, facing in ((trace.arrival, radio.rx_facing), (trace.departure, radio.tx_facing)):
            if facing is not None:
                self.gain = self.gain * element_gain(rays, np.array(facing))
        tones = _TONES if radio.bandwidth else 1
        self._tones = (np.arange(tones) - (tones - 1) / 2) * radio.bandwidth / tones
        self._block = max(1, _BLOCK // (trace.gain.shape[1] * (radio.rx.size + radio.tx.size)))

    def channels_from(self, first: int) -> list[Channel]:
        """Return the channels of the block of slots that begins at `first`."""
        block = self._channel(slice(first, first + self._block))
        return [Channel(*slot) for slot in zip(*block, strict=True)]

    def ideal(self) -> tuple[Array, Array]:
        """Return the most power that steered beams get (slots,), and their cosines (slots, A)."""
        firsts = range(0, len(self.gain), self._block)
        blocks = [self._climb(slice(first, first + self._block)) for first in firsts]
        power, u = map(np.concatenate, zip(*blocks, strict=True))
        return power, np.where(self._link.width == 0, 0, u)

    def _responses(self, u: Array) -> tuple[Array, Array]:
        link, (rx, tx) = self._link, self._link.ends
        return response_at(link.rx, u[..., rx]), response_at(link.tx, u[..., tx])

    def _channel(self, slots: slice) -> Channel:
        (rx, tx), gain = self._responses(self.u[slots]), self.gain[slots, :, None]
        turns = np.exp(-2j * np.pi * self._delay[slots, :, None] * self._tones)
        return Channel(rx.swapaxes(1, 2), tx.conj().swapaxes(1, 2), gain, gain * turns)

    def _climb(self, slots: slice) -> tuple[Array, Array]:
        """`ideal` for some slots, by a pattern search."""
        link, channel, gain = self._link, self._channel(slots), self.gain[slots]
        rows = np.arange(len(gain))[:, None]
        points = self.u[slots][rows, np.argsort(-abs(gain))[:, :_STARTS]]
        moves = np.vstack([0 * link.width, link.pairs(1.0)])
        for stride in _STRIDES:
            tried = link.visible(points[:, :, None] + stride * moves)
            w, f = self._responses(tried.reshape(len(gain), -1, len(link.width)))
            powers = mean_power(channel.pilots(w.conj(), f)).reshape(tried.shape[:3])
            points = tried[rows, np.arange(points.shape[1]), powers.argmax(axis=2)]
        return powers.max(axis=(1, 2)), points[rows[:, 0], powers.max(axis=2).argmax(axis=1)]
