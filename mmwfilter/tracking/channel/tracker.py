"""`ChannelTracker`: the interface to the recursion, its beams and its smoothers."""

import copy
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter.filters.bilms import backward_share
from mmwfilter.models.arrays import AntennaArray, user_angles
from mmwfilter.models.hybrid import HybridMeasurement, warn_if_quiet, warn_if_unresolved
from mmwfilter.models.pilots import Pilot
from mmwfilter.models.sounding import Aperture
from mmwfilter.tracking.channel import smoothing
from mmwfilter.tracking.channel.beams import Prober, Weights
from mmwfilter.tracking.channel.paths import Paths
from mmwfilter.tracking.channel.recursion import Recursion
from mmwfilter.tracking.slots import SlotTracker

# Each filter's name, with that of its forward pass.
FORWARD = {"lms": "lms", "ekf": "ekf", "ukf": "ukf", "bilms": "lms", "weighted-bilms": "lms"}
FORWARD |= {"nlms": "nlms", "rts": "ekf", "ukf-rts": "ukf"}
_FIRST_SLOTS = 5  # in which the pilots are compared with noise_var
_SURE = 0.9  # the probability of a path at which the state is "tracking"


class TrackedPath(NamedTuple):
    """One path of `ChannelTracker.paths`. At a planar end, an angle has the shape (2,)."""

    id: int  # the same for as long as the path is followed
    aoa: Any  # radians
    aod: Any
    delay: float | None  # seconds; None without two tones
    gain: complex  # α in the last slot that had pilots
    power: float  # the recent mean of |α|²
    aoa_std: Any
    aod_std: Any
    delay_std: float | None
    probability: float  # that it exists, and is in this direction


class ChannelTracker(SlotTracker[Weights]):
    """Tracks the whole channel H(ν) from nothing, with one of the library's filters.

    The filter follows each path's angles and delay on a `GainFreeMeasurement`, so the gains may
    change freely from slot to slot. Paths are added and dropped as the pilots show them. A slot is
    ``predict()``, ``probe_beams()``, ``update(y)``; or ``predict()``, ``update(y, beams)``.

    Parameters
    ----------
    rx, tx : ULA or UPA
        Arrays of M and N elements.
    noise_var : float
        Variance of the complex noise at one antenna, on one tone.
    tones : array_like, shape (tones,), optional
        Offsets of the pilots from the carrier, in Hz.
    symbols : int
        Pilot symbols that `probe_beams` asks for in a slot. Each has one transmit beam.
    chains : int, optional
        Receive beams of a symbol: 2 by default, and M for a digital receiver.
    filter : str
        ``"ekf"``, ``"ukf"``, ``"lms"`` or ``"nlms"``. ``"rts"``, ``"ukf-rts"``, ``"bilms"`` and
        ``"weighted-bilms"`` track as the first three do, and also keep every slot for `smooth`.
    timing_error : float
        Seconds by which a slot's timing may be off, either way.
    max_paths : int
        The most paths that are followed.
    seed : int or numpy.random.Generator
        For the beams.

    Attributes
    ----------
    state : {"acquiring", "tracking", "lost"}
        It is tracking while some path has a probability of 0.9.
    pilots_spent : int
        Beam pairs so far, missed ones included.
    """

    def __init__(
        self,
        rx: AntennaArray,
        tx: AntennaArray,
        noise_var: float,
        *,
        tones: ArrayLike | None = None,
        symbols: int = 4,
        chains: int | None = None,
        filter: str = "ekf",
        timing_error: float = 0.0,
        max_paths: int = 12,
        seed: Seed = 0,
    ) -> None:
        super().__init__()
        self._aperture = Aperture(rx, tx, tones)
        chains = check.count("chains", min(2, rx.size) if chains is None else chains, high=rx.size)
        pairs = chains * check.count("symbols", symbols, high=check.MAX_PILOTS // chains)
        w, f = np.ones((pairs, rx.size)), np.ones(tx.size)
        self._pilot = HybridMeasurement(rx, tx, w, f, noise_var, tones=tones, chains=chains)
        self._name = check.choice("filter", filter, FORWARD)
        timing_error = check.number("timing_error, in seconds,", timing_error, 0, 1e-4)
        max_paths = check.count("max_paths", max_paths, high=check.MAX_PATHS)
        check.fits("a slot", 8 * self._pilot.dim_z * self._aperture.axes * max_paths)
        self._recursion = Recursion(FORWARD[filter], self._pilot, timing_error, max_paths)
        rng = check.generator(seed)
        self._prober = Prober(self._recursion.grid, self._pilot.noise_var, symbols, chains, rng)
        self._belief, self._dt = self._recursion.nothing(), 0.0
        self._period: list[smoothing.Slot] = []
        self._first_levels: list[float] = []
        if symbols == 1 and tx.size > 1:
            warnings.warn("one symbol per slot cannot resolve the AoD; use two", stacklevel=2)

    def _advance(self, dt: float) -> None:
        self._belief, self._dt = self._recursion.predict(self._belief, dt), dt

    def _plan(self) -> tuple[Weights, int]:
        beams = self._prober.draw(self._belief.paths, self._belief.directions)
        return beams, len(beams.w)

    def probe_beams(self) -> Weights:
        """Return this slot's beams: ``w`` (pairs, M) and ``f`` (pairs, N), each row of norm 1.

        Each run of `chains` rows is one symbol. Asking again in the slot gives the same beams.
        """
        w, f = self._probe()
        return Weights(w.copy(), f.copy())

    def update(self, y: Pilot, beams: Any = None) -> None:
        """Take in the slot's pilots, and end it. After an error, nothing has changed.

        Parameters
        ----------
        y : array_like of complex, shape (pairs, tones), or None
            y[p, k] = w[p]ᴴ(H(ν_k) f[p] + v). A value or a row that is None or masked was missed,
            and so was the slot if `y` is None.
        beams : object with ``w`` and ``f``, or the pair (w, f), optional
            The radio's own beams, as `HybridMeasurement` takes them, in any number of symbols. By
            default those of `probe_beams`.
        """
        if not self._open or (y is not None and beams is None and self._request is None):
            raise RuntimeError("call predict before update, and probe_beams unless you give beams")
        pilot, observation = self._pilot, None
        if beams is not None:
            pilot.steer(*_as_pair(beams))
            warn_if_unresolved(pilot)
        elif self._request is not None:
            pilot.steer(*self._request)
        if y is not None:
            observation = pilot.observation(y)
            if len(self._first_levels) < _FIRST_SLOTS:
                levels = [*self._first_levels, float(np.mean(abs(observation.y) ** 2))]
                warn_if_quiet(max(levels) if len(levels) == _FIRST_SLOTS else 1.0)
                self._first_levels = levels
            self._belief = self._recursion.update(self._belief, observation)
        if self._name != FORWARD[self._name]:
            kept = self._belief._replace(recent=())
            self._period.append(smoothing.Slot(self._dt, copy.copy(pilot), observation, kept))
        is_sure = max(self._belief.paths.probability.tolist(), default=0) > _SURE
        if is_sure or self.state == "tracking":
            self.state = "tracking" if is_sure else "lost"
        self._asked = self._asked if beams is None else pilot.shape[0]
        self._end_slot()

    def channel(self, tones: ArrayLike | None = None) -> Array:
        """Return the estimate of H, in which each path is weighted by its probability.

        The gains are those of the last slot that had pilots.

        Parameters
        ----------
        tones : array_like, shape (tones,), optional
            Offsets from the carrier in Hz; by default those of the pilots. Between the pilots' own
            tones, the result is right only if all delays are between 0 and 1/(their spacing).

        Returns
        -------
        ndarray of complex, shape (tones, M, N), or (M, N) for a tracker without tones
        """
        return _matrices(self._on(tones), self._belief.paths)

    @property
    def paths(self) -> list[TrackedPath]:
        """The present paths, strongest first.

        Each has an ``id`` that lasts; ``aoa`` and ``aod`` in radians and ``delay`` in seconds, with
        their deviations ``aoa_std``, ``aod_std`` and ``delay_std``; the complex ``gain`` and its
        mean ``power``; and the ``probability`` that it exists in this direction.
        """
        paths, aperture = self._belief.paths, self._aperture
        geometry, slopes = aperture.geometry(paths.places)
        deviations = abs(slopes) * np.sqrt(abs(paths.variances.T))
        return [
            TrackedPath(
                int(paths.ids[i]),
                *_named(aperture, geometry[i]),
                complex(paths.gains[i]),
                float(paths.power[i]),
                *_named(aperture, deviations[i]),
                float(paths.probability[i]),
            )
            for i in np.argsort(-paths.power)
            if paths.log_odds[i] > 0
        ]

    def smooth(self, tones: ArrayLike | None = None) -> Array:
        """Estimate H anew for every slot since the start, or since `forget`, from all their pilots.

        BiLMS takes the mean of its two passes' H. The tracker itself is left as it is.

        Parameters
        ----------
        tones : array_like, shape (tones,), optional
            As for `channel`.

        Returns
        -------
        ndarray of complex, shape (slots, tones, M, N), or (slots, M, N) without tones
        """
        if self._name == FORWARD[self._name]:
            raise RuntimeError("to smooth, make the tracker with filter='bilms' or filter='rts'")
        if not (period := self._period):
            raise RuntimeError("there is nothing to smooth: call update first")
        aperture = self._on(tones)
        shape = len(period), *_matrices(aperture, period[-1].belief.paths).shape
        check.fits("H for this period", 2 * np.prod(shape, dtype=object))
        if "bilms" in self._name:
            passed = smoothing.backward(period, self._recursion, self._pilot)
            share = backward_share(len(period), self._name != "bilms")
        else:
            passed, share = smoothing.rts(period), 1.0
        H, shares = np.empty(shape, complex), np.resize(share, len(period))
        for k, paths in zip(reversed(range(len(period))), passed, strict=True):
            H[k] = (1 - shares[k]) * _matrices(aperture, period[k].belief.paths)
            H[k] += shares[k] * _matrices(aperture, paths)
        return H

    def forget(self) -> None:
        """Drop the slots that were kept for `smooth`, and open a new period. The paths stay."""
        self._period = []

    def _on(self, tones: ArrayLike | None) -> Aperture:
        own = self._aperture
        if tones is not None and not own.resolved[own.angles :].any():
            raise ValueError("other tones need delays, which take pilots on at least two tones")
        return own if tones is None else Aperture(own.rx, own.tx, tones)

    def __repr__(self) -> str:
        return f"<ChannelTracker: {self._name}, {self.state}, {len(self.paths)} paths>"


def _as_pair(beams: Any) -> tuple[ArrayLike, ArrayLike]:
    if hasattr(beams, "w") and hasattr(beams, "f"):
        return beams.w, beams.f
    if not isinstance(beams, tuple | list) or len(beams) != 2:
        raise ValueError(f"beams must have w and f, or be the pair (w, f); got {beams!r:.60}")
    return beams[0], beams[1]


def _matrices(aperture: Aperture, paths: Paths) -> Array:
    H = aperture.matrices(paths.gains * paths.probability, paths.places)
    return H[0] if aperture.tones is None else H


def _named(aperture: Aperture, values: Array) -> tuple[Any, Any, float | None]:
    """A path's values for its AoA, its AoD and its delay."""
    rx, tx, delay = np.split(values, [len(aperture.rx.shape), aperture.angles])
    seconds = float(delay[0]) if aperture.resolved[aperture.angles :].any() else None
    return user_angles(aperture.rx, rx), user_angles(aperture.tx, tx), seconds
