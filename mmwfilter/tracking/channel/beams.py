"""The beams of a slot. Each has a target: a known path, or some cells that may hold a new one."""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.filters.threads import one_blas_thread
from mmwfilter.kernels.draws import uniform
from mmwfilter.kernels.lanes import part, summing
from mmwfilter.kernels.small import responses
from mmwfilter.kernels.sounding import add_multiple, phasor, power, whitened
from mmwfilter.models.arrays import realised
from mmwfilter.tracking.channel import parameters as p
from mmwfilter.tracking.channel.grid import End, Grid
from mmwfilter.tracking.channel.paths import Paths


class Weights(NamedTuple):
    """A slot's beams, with one row for each of its symbols × chains pairs."""

    w: Array  # (pairs, M)
    f: Array  # (pairs, N), the same for all chains of a symbol


class Prober:
    """Draws beams for phase shifters. A receiver with a chain for each antenna is digital."""

    def __init__(
        self, grid: Grid, noise_var: float, symbols: int, chains: int, rng: np.random.Generator
    ) -> None:
        self._grid, self._aperture, self._rng = grid, grid.aperture, rng
        self._noise_var, self._symbols, self._chains = noise_var, symbols, chains
        self._digital = chains == grid.aperture.rx.size
        self._elements = np.eye(chains, dtype=complex)[None, None]  # a digital receiver's w
        self._targets = symbols * (p.DIGITAL_TARGETS if self._digital else chains)
        # Where each path has beams and a delay of its own, all draws are about equally good.
        self._draws = p.DRAWS if self._digital or len(grid.delays) == 1 else 1

    def draw(self, paths: Paths, prior: Array) -> Weights:
        """Return beams for the known `paths`, and for new ones with the `prior` of directions."""
        aperture, known, rng = self._aperture, len(paths.ids), self._rng
        snr = float(paths.power.sum()) * aperture.band / self._noise_var
        # The better the known paths are measured, the more the unknown ones matter.
        share = max(p.EXPLORING, 1 / (1 + (known / snr / p.ACCURATE) ** 0.5)) if known else 1
        lobes = [self._breadth(snr) for _ in range(int(share * self._targets + rng.random()))]
        shape = self._draws if known else 1, self._symbols, self._targets // self._symbols
        aims = Aims(
            paths.x[0], paths.power**p.FAIRNESS, paths.elsewhere, prior, np.array(lobes, int)
        )
        w, f = _beams(
            rng.bit_generator.random_raw(1),
            self._grid.rx,
            self._grid.tx,
            aims,
            shape,
            self._digital,
        )
        w = self._elements if self._digital else realised(aperture.rx, w)
        f = realised(aperture.tx, f)
        best = self._gain_errors(paths, w, f).argmin() if len(f) > 1 else 0
        received = np.tile(w[0, 0], (self._symbols, 1)) if self._digital else w[best]
        return Weights(received.reshape(-1, w.shape[-1]), f[best].repeat(self._chains, axis=0))

    def _breadth(self, snr: float) -> int:
        """As many cells at each end as still show a path whose power is drawn on a log scale."""
        weakest, least_snr = p.SOUGHT
        room = max(snr, least_snr) * weakest ** self._rng.random() / p.DETECTABLE
        most = max(self._aperture.rx.size, self._aperture.tx.size)
        return max(1, round(min(room if self._digital else room**0.5, most)))

    @one_blas_thread
    def _gain_errors(self, paths: Paths, w: Array, f: Array) -> Array:
        """Tr (AᴴA + Λ⁻¹)⁻¹ for each draw of the beams, which are shaped as by `_beams`."""
        (a_rx, a_tx, band), rows = self._aperture.factors(paths.places), w.reshape(-1, w.shape[-1])
        white = whitened(rows, np.empty((len(rows), 0), complex), self._chains, self._noise_var)[0]
        received, sent = (white.conj() @ a_rx.T).reshape(*w.shape[:3], -1), (f @ a_tx.T)[:, :, None]
        rx, tx, tones = (a.conj().swapaxes(-1, -2) @ a for a in (received, sent, band.T))
        information = (rx * tx).sum(axis=1) * tones + np.diag(1 / paths.power)
        information *= 1 + 1e-10 * np.eye(len(tones))  # paths may coincide
        return np.linalg.inv(information).trace(axis1=1, axis2=2).real


class Aims(NamedTuple):
    """What a slot's beams are for."""

    places: Array  # (axes, paths)
    shares: Array  # (paths,), of the beams that do not search
    elsewhere: Array  # as in `Paths`
    prior: Array  # (cells,), of a new path's directions
    lobes: Array  # of each searching beam


@summing
def _beams(
    dice: Array,
    rx: End,
    tx: End,
    aims: Aims,
    shape: tuple[int, int, int],
    everywhere: bool,
) -> tuple[Array, Array]:
    """Return w (draws, symbols, targets of each, M), and f (draws, symbols, N) for all of those.

    The draws share their searching beams. With `everywhere`, f also has a part with random phases.
    `dice` is the state of `uniform`.
    """
    (draws, symbols, each), M, N = shape, rx.responses.shape[1], tx.responses.shape[1]
    aimed = symbols * each - len(aims.lobes)
    w, f = (
        np.empty((draws, symbols, each, M), np.complex128),
        np.zeros((draws, symbols, N), np.complex128),
    )
    searching = [
        (_lobes(dice, rx, aims.prior, n), _lobes(dice, tx, aims.prior, n)) for n in aims.lobes
    ]
    for draw in range(draws):
        start = uniform(dice)
        for k, target in enumerate(_shuffled(dice, symbols * each)):
            if target < aimed:
                path = _pick(aims.shares, aims.shares.sum() * (target + start) / aimed)
                received, sent = _beside(dice, rx, aims, path), _beside(dice, tx, aims, path)
            else:
                received, sent = searching[target - aimed]
            _phase_only(received, w[draw, k % symbols, k // symbols])
            add_multiple(f[draw, k % symbols], phasor(uniform(dice)), sent)
        for beam in f[draw]:
            for n in range(N if everywhere else 0):
                beam[n] += phasor(uniform(dice)) / np.sqrt(N)
            _phase_only(beam, beam)
    return w, f


@summing
def _beside(dice: Array, end: End, aims: Aims, path: int) -> Array:
    """A beam beside a path, where its angle shows best, with lobes where else it may be."""
    direction, beam = np.empty(len(end.widths)), np.empty(end.responses.shape[1], np.complex128)
    for axis, width in enumerate(end.widths):
        side = p.DITHER if uniform(dice) < 0.5 else -p.DITHER
        direction[axis] = aims.places[end.first_axis + axis, path] + side * width
    responses(direction, end.offsets, beam)
    odds = aims.elsewhere[:, path].copy()
    hedge = p.HEDGE * odds[end.first_row : end.first_row + len(end.cells)].sum()
    lobes = _lobes(dice, end, odds, p.HEDGE_LOBES)
    for n in range(len(beam)):
        beam[n] = (beam[n] + np.sqrt(hedge) * lobes[n]) * (1 + hedge) ** -0.5
    return beam


@summing
def _lobes(dice: Array, end: End, odds: Array, count: int) -> Array:
    """A beam with `count` lobes of random phases, on cells that are drawn by their `odds`."""
    beam, own = (
        np.zeros(end.responses.shape[1], np.complex128),
        odds[end.first_row : end.first_row + len(end.cells)],
    )
    total = own.sum()
    for _ in range(count):
        lobe = end.responses[_pick(own, total * uniform(dice))]
        add_multiple(beam, phasor(uniform(dice)) / np.sqrt(count), lobe)
    return beam


@summing
def _shuffled(dice: Array, count: int) -> Array:
    """The numbers below `count`, in random order."""
    order = np.zeros(count, np.int64)
    for k in range(count):
        other = int(uniform(dice) * (k + 1))
        order[k] = order[other]
        order[other] = k
    return order


@part
def _pick(shares: Array, left: float) -> int:
    """The index at which the `shares` have added up to `left`."""
    for index, share in enumerate(shares):
        left -= share
        if left < 0:
            return index
    return len(shares) - 1


@part
def _phase_only(wanted: Array, out: Array) -> None:
    for n in range(len(out)):
        size = np.sqrt(power(wanted[n]) * len(out))
        out[n] = wanted[n] * (1 / size) if size else len(out) ** -0.5
