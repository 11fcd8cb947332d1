"""The beams of a slot. Each has a target: a known path, or some cells that may hold a new one."""

from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.filters.threads import one_blas_thread
from mmwfilter.models.arrays import AntennaArray, realised
from mmwfilter.tracking.channel import parameters as p
from mmwfilter.tracking.channel.grid import Grid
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

    @one_blas_thread
    def draw(self, paths: Paths, prior: Array) -> Weights:
        """Return beams for the known `paths`, and for new ones with the `prior` of directions."""
        known, rng, symbols = len(paths.ids), self._rng, self._symbols
        targets = symbols * (p.DIGITAL_TARGETS if self._digital else self._chains)
        draws = p.DIGITAL_DRAWS if self._digital and known else 1
        snr = paths.power.sum() * self._aperture.band / self._noise_var
        # The better the known paths are measured, the more the unknown ones matter.
        share = max(p.EXPLORING, 1 / (1 + np.sqrt(known / snr / p.ACCURATE))) if known else 1
        aimed = targets - int(share * targets + rng.random())
        rx = np.empty((draws, targets, self._aperture.rx.size), complex)
        tx = np.empty((draws, targets, self._aperture.tx.size), complex)
        if aimed:
            rx[:, :aimed], tx[:, :aimed] = self._aimed(paths, draws, aimed)
        rx[:, aimed:], tx[:, aimed:] = self._searching(prior, snr, targets - aimed)
        order = np.arange(draws)[:, None], rng.random((draws, targets)).argsort(axis=1)
        by_symbol = tx[order].reshape(draws, symbols, -1, tx.shape[2])
        f = (self._phases(draws, symbols, 1, targets // symbols) @ by_symbol)[:, :, 0]
        if not self._digital:
            w, f = _phase_only(self._aperture.rx, rx[order][0]), _phase_only(self._aperture.tx, f)
            return Weights(w, f[0].repeat(self._chains, axis=0))
        everywhere = self._phases(symbols, tx.shape[2]) / tx.shape[2] ** 0.5
        f = _phase_only(self._aperture.tx, f + everywhere)
        w = np.tile(np.eye(self._chains, dtype=complex), (symbols, 1))
        return Weights(w, f[self._gain_errors(paths, f).argmin()].repeat(self._chains, axis=0))

    def _phases(self, *shape: int) -> Array:
        return np.exp(2j * np.pi * self._rng.random(shape))

    def _aimed(self, paths: Paths, draws: int, count: int) -> tuple[Array, Array]:
        """Beams beside the paths, where angles show best, with lobes where else they may be."""
        (rx, tx), aperture, rng = self._grid.ends, self._aperture, self._rng
        edges = np.cumsum(paths.power**p.FAIRNESS)
        evenly = (np.arange(count) + rng.random((draws, 1))) / count
        chosen = np.searchsorted(edges / edges[-1], evenly)
        sides = np.copysign(p.DITHER, rng.random((draws, count, aperture.axes)) - 0.5)
        a_rx, a_tx, _ = aperture.factors(paths.places[chosen] + sides * aperture.widths)
        lobes = np.sqrt(p.HEDGE * paths.elsewhere.T[chosen])
        lobes = lobes * self._phases(*lobes.shape[1:])
        f = a_tx.conj() + lobes[..., tx.rows] @ tx.responses
        f /= np.linalg.norm(f, axis=-1, keepdims=True)
        return a_rx + lobes[..., rx.rows] @ rx.responses, f

    def _searching(self, prior: Array, snr: float, count: int) -> list[Array]:
        """Beams on as many cells as still show a path whose power is drawn on a log scale."""
        weakest, least_snr = p.SOUGHT
        room = max(snr, least_snr) * weakest ** self._rng.random((count, 1)) / p.DETECTABLE
        most = max(self._aperture.rx.size, self._aperture.tx.size)
        cells = np.rint(room if self._digital else np.sqrt(room)).clip(1, most)
        beams, weights = [], (np.arange(cells.max(initial=1)) < cells) / np.sqrt(cells)
        for end in self._grid.ends:
            edges = np.cumsum(prior[end.rows])
            drawn = np.searchsorted(edges, edges[-1] * self._rng.random(weights.shape))
            beams.append(
                ((weights * self._phases(*weights.shape))[:, None] @ end.responses[drawn])[:, 0]
            )
        return beams

    def _gain_errors(self, paths: Paths, f: Array) -> Array:
        """Tr (AᴴA + Λ⁻¹)⁻¹ of a digital receiver, for each draw of `f` (draws, symbols, N)."""
        a_rx, a_tx, band = self._aperture.factors(paths.places)
        sent = a_tx @ f.swapaxes(1, 2)
        gram = sent.conj() @ sent.swapaxes(1, 2) * (a_rx.conj() @ a_rx.T) * (band.conj() @ band.T)
        information = gram / self._noise_var + np.diag(1 / paths.power)
        return np.linalg.inv(information).trace(axis1=1, axis2=2).real


def _phase_only(array: AntennaArray, wanted: Array) -> Array:
    return realised(array, np.exp(1j * np.angle(wanted)) / array.size**0.5)
