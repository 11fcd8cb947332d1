"""Posterior matching: Chiu, Ronquillo and Javidi, arXiv 1812.07722 and 2106.11281."""

import math
from dataclasses import dataclass

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.models.arrays import response_at
from mmwfilter.tracking.baselines.base import Script, UnsuitableRadio
from mmwfilter.tracking.baselines.follower import Follower
from mmwfilter.tracking.baselines.sectors import Weights, along, product

_CELLS = 2  # of the grid, in a beam width
_MAX_CELLS = 2**18
_AMPLITUDES = 10 ** (np.arange(6, 37, 5) / 20)  # that the path may have, over the noise's


@dataclass(eq=False, kw_only=True)
class PosteriorMatching(Follower):
    """Keep a posterior on a grid, and sound the codewords whose mass is nearest to ½.

    The source has one end, one path of known gain, and one pilot at a time. Extensions: the
    posterior is joint over both ends and the path's level; a round sounds several codewords; the
    finest level has a beam on every cell; and amplitudes are taken as Gaussian. A posterior of one
    path stays on the first that it finds, so searches restart it on the strongest.

    Left out: the source's adaptive choice between a pilot and data in each slot. Here every round
    has the same number of pilots.

    Parameters
    ----------
    pilots : float
        Codewords in a round. An `effort` above 1 multiplies it, and it is rounded.
    motion : float
        Deviation of the path's step in a round, in beam widths.
    jump, fade : float
        Chances in a round that the path moves anywhere, and that its level moves up or down.
    mismatch : float
        Error in an amplitude that other paths and the grid cause, as a share of the strongest.
    turns : float
        A codeword's merit grows as this power of the slots since its last turn; that breaks ties.
    """

    pilots: float
    motion: float
    jump: float
    fade: float
    mismatch: float
    turns: float

    def _restart(self) -> None:
        near = np.exp(-4 * (self._link.offset(self._cells, self.u) ** 2).sum(axis=1))
        self.posterior = np.tile(near / near.sum() / len(_AMPLITUDES), (len(_AMPLITUDES), 1))

    def _round(self) -> Script[float]:
        moved = along(self.posterior, self._moves).reshape(self.posterior.shape)
        prior = (1 - self.jump) * moved + self.jump / moved.size
        by_cell = prior.sum(axis=0)
        mass = np.concatenate([*(along(by_cell, level) for level in self._members), by_cell])
        merit = mass * (1 - mass) * (self._slot - self._sounded) ** self.turns
        wanted = round(self.pilots * max(self.effort, 1))
        count = min(wanted or 1, self.radio.max_probes or len(merit), len(merit))
        chosen = np.argpartition(-merit, count - 1)[:count]
        self._sounded[chosen] = self._slot
        beams = Weights(self._codebook.w[chosen], self._codebook.f[chosen])
        self._weigh(prior, beams, np.sqrt((yield from self._powers(beams))))
        return self.posterior.sum(axis=1) @ _AMPLITUDES**2

    def _prepare(self) -> None:
        """Lay out the grid, the motion model, and the codewords with the cells that they cover."""
        self._require_wide_beams()
        link, sectors = self._link, self._sectors
        inside = (np.arange(_CELLS) - (_CELLS - 1) / 2) / _CELLS
        axes = zip(sectors.ticks(1), link.width, strict=True)
        ticks = [np.unique(centres[:, None] + inside * width) for centres, width in axes]
        if math.prod(map(len, ticks)) > _MAX_CELLS:
            raise UnsuitableRadio(f"its grid would have over {_MAX_CELLS:,} cells")

        def apart(axis: int, centres: Array) -> Array:
            """Beam widths (centres, cells) along one axis."""
            gaps = (centres[:, None] - ticks[axis])[..., None] * np.eye(len(ticks))[axis]
            return abs(link.offset(gaps, np.zeros(1))[..., axis])

        levels = np.arange(len(_AMPLITUDES))
        moves = [self.fade ** abs(levels[:, None] - levels)]
        moves += [np.exp(-((apart(a, t) / self.motion) ** 2) / 2) for a, t in enumerate(ticks)]
        self._moves = [move / move.sum(axis=0) for move in moves]
        self._cells, self._members, words = product(ticks), [], []
        for span in (2**level for level in range(self.span.bit_length())):
            centres, wide = sectors.ticks(span), sectors.spans(span)
            self._members.append([1.0 * (apart(a, c) < wide[a] / 2) for a, c in enumerate(centres)])
            words.append(sectors.beams(product(centres), span))
        words.append(sectors.beams(self._cells))
        self._codebook = Weights(*map(np.concatenate, zip(*words, strict=True)))
        self._sounded = np.full(len(self._codebook.w), -1)
        ends = zip((link.rx, link.tx), link.ends, strict=True)
        self._responses = [response_at(a, product(ticks[end])).conj().T for a, end in ends]

    def _weigh(self, prior: Array, beams: Weights, y: Array) -> None:
        """Apply Bayes' rule for the amplitudes `y`, and point at the mean about the peak."""
        rx, tx = (abs(end @ cells) for end, cells in zip(beams, self._responses, strict=True))
        match, energy = ((rx.T * y) @ tx).ravel(), (rx.T**2 @ tx**2).ravel()
        amplitudes = _AMPLITUDES[:, None]
        fit = (2 * match - amplitudes * energy) * amplitudes
        fit /= 1 + 2 * (self.mismatch * y.max()) ** 2
        self.posterior = prior * np.exp(np.maximum(fit - fit.max(), -200))
        self.posterior /= self.posterior.sum()
        by_cell = self.posterior.sum(axis=0)
        peak = self._cells[by_cell.argmax()]
        likely = np.flatnonzero(by_cell > by_cell.max() / 100)
        offsets = self._link.offset(self._cells[likely], peak)
        weights = by_cell[likely] * (abs(offsets).max(axis=1) < 0.75)
        self.u = peak + weights @ offsets / weights.sum() * self._link.width
