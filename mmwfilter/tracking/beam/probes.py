"""Beam pairs, from the offer of one to the weights that the hardware applies.

Directions are in beam widths, as in `mmwfilter.kernels.lobes`. A link has A axes.
"""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lobes import pair_weights
from mmwfilter.kernels.small import largest
from mmwfilter.models.arrays import AntennaArray, realised
from mmwfilter.tracking.probing import Beams, Link

RESOLUTION = 0.64  # widths between directions that are told apart, as cells or as paths


class Axes(NamedTuple):
    """The axes of a link, as compiled steps take them."""

    sizes: Array  # (A,) antennas along each
    rx: int  # how many of them are the receiver's; those come first


class Offers(NamedTuple):
    """Probes that could be sent."""

    value: Array  # (offers,) the rate that each is expected to win, in nats
    centres: Array  # (offers, A) where they point
    active: Array  # (offers, A) antennas that are on; fewer make a wider beam


class Probes(NamedTuple):
    """The beam pairs of one slot."""

    centres: Array  # (pilots, A)
    active: Array  # (pilots, A)
    w: Array  # (pilots, M)
    f: Array  # (pilots, N)

    def only(self, chosen: Array) -> "Probes":
        """Return some of them, by their indices."""
        return Probes(*[field.take(chosen, 0) for field in self])


class Arrays(Link):
    """A link, seen along the axes that have more than one antenna.

    Attributes
    ----------
    sizes, rx_sizes, tx_sizes : ndarray
        Antennas along each of those axes, and along those of each end.
    """

    def __init__(self, rx: AntennaArray, tx: AntennaArray) -> None:
        super().__init__(rx, tx)
        self.sizes = self.axes[self.live, 0]
        self.rx_sizes, self.tx_sizes = np.split(self.sizes, [int(np.sum(self.live < self.split))])
        self.live_axes = Axes(self.sizes, len(self.rx_sizes))

    def widths(self, u: Array) -> Array:
        """The inverse of `cosines`."""
        return (u * self.per_width).take(self.live, -1)

    def steer(self, centres: Array, active: Array) -> tuple[Probes, Array]:
        """Return the probes that the hardware makes of some offers, and their angles.

        A centre beyond endfire is moved: to its grating lobe if there is one, and else to endfire.
        """
        u = self.cosines(centres)
        if largest(u) > 1:
            u = self.visible(u)
            centres = self.widths(u)
        w, f = pair_weights(centres, active, self.rx_sizes, self.tx_sizes)
        return Probes(centres, active, realised(self.rx, w), realised(self.tx, f)), np.arccos(u)

    def described(self, w: Array, f: Array, angles: Array) -> Beams:
        """Return beam pairs as users see them."""
        beams = Beams(w, f, *self.by_end(angles))
        if self.rx.codebook is not None:
            beams.rx_index = abs(w.conj() @ self.rx.codebook.T).argmax(axis=-1)
        if self.tx.codebook is not None:
            beams.tx_index = abs(f.conj() @ self.tx.codebook.T).argmax(axis=-1)
        return beams

    def exact_gains(self, probes: Probes, directions: Array) -> Array:
        """Return g = |wᴴa_R|·|a_Tᴴf|, (pilots, points), towards `directions` (A, points)."""
        return abs(self.gains(self.cosines(directions.T), probes.w, probes.f)).T
