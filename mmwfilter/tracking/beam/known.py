"""The set of known paths: their joint update, their birth and death, and which one to serve."""

from functools import partial
from typing import NamedTuple

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.lobes import mean_gains
from mmwfilter.tracking.beam.path import Path
from mmwfilter.tracking.beam.probes import RESOLUTION, Arrays, Probes
from mmwfilter.tracking.parameters import Model

MAX_PATHS = 4
_GATE = 0.01  # a probe that overlaps less with a path's main lobe says nothing about it


class Serving(NamedTuple):
    """The path that promises most, and the amplitude that a data beam on it would get."""

    path: Path | None
    amplitude: float
    variance: float
    recent: float  # the most that any path had in the last few slots, and may soon have again


class Footprint(NamedTuple):
    """How a slot's probes meet one path; both are (pilots,)."""

    gain: Array  # the mean power gain, side lobes included
    overlap: Array  # with the main lobe, from 0 to 1


class KnownPaths:
    """Up to `MAX_PATHS` paths.

    Attributes
    ----------
    paths : list of Path
    lost : list of Path
        Those that the last prediction gave up.
    """

    def __init__(self, arrays: Arrays, model: Model) -> None:
        self._arrays, self._model = arrays, model
        self.paths: list[Path] = []
        self.lost: list[Path] = []
        self._acceleration = np.zeros(len(arrays.sizes))  # the most of any recent path
        self._recent = self._recent_drop = 0.0  # likewise, the amplitude and its sudden loss

    def predict(self, dt: float) -> None:
        """Equation (7): predict each path, and drop it if it is too vague or is a stronger one.

        A path whose prediction is vague gets one slot in which probes may find it again.
        """
        kept = (1 - self._model.learning_rate) ** dt
        self._acceleration, self._recent = kept * self._acceleration, kept**2 * self._recent
        self._recent_drop = kept**2 * self._drop()
        paths, self.paths, self.lost = self.paths, [], []
        for path in sorted(paths, key=lambda path: -path.mean.amplitude):
            unresolved = max(path.variance.direction.tolist()) > RESOLUTION**2
            path.predict(dt)
            self._acceleration = np.maximum(self._acceleration, kept * path.acceleration)
            self._recent = max(self._recent, float(path.mean.amplitude))
            if unresolved or max(path.variance.direction.tolist()) > self._model.reach**2:
                self.lost.append(path)
            elif all(self._resolved(path, other) for other in self.paths):
                self.paths.append(path)

    def _drop(self) -> float:
        """The largest share of its strength that a path has lately lost at once."""
        return max([self._recent_drop, *(path.drop for path in self.paths)])

    def _resolved(self, path: Path, other: Path) -> bool:
        """Tell whether the beams of either end can tell two paths apart."""
        sizes = self._arrays.sizes
        offset = (path.mean.direction - other.mean.direction + sizes / 2) % sizes - sizes / 2
        rx, tx = offset[: len(self._arrays.rx_sizes)], offset[len(self._arrays.rx_sizes) :]
        return bool(max(rx @ rx, tx @ tx) > RESOLUTION**2)

    def footprints(self, probes: Probes) -> dict[Path, Footprint]:
        """Return how the probes meet each path."""
        meet = partial(mean_gains, probes.centres, probes.active, self._arrays.sizes)
        return {
            path: Footprint(*meet(path.mean.apparent_direction, path.variance.apparent_direction))
            for path in self.paths
        }

    def update(
        self,
        due: list[Path],
        probes: Probes,
        footprints: dict[Path, Footprint],
        z: Array,
        noise: float,
    ) -> Array:
        """Equation (4) for the paths that are `due`, strongest first.

        The amplitudes `z` have the variance `noise`. Return the power that all paths explain.
        """
        powers = {path: path.power * footprint.gain for path, footprint in footprints.items()}
        excess = z * z - (1 - noise)
        for path in sorted(due, key=lambda path: -path.power):
            near, before = (footprints[path].overlap > _GATE).nonzero()[0], path.power
            others = sum([powers[p][near] for p in powers if p is not path], np.zeros(len(near)))
            own = np.sqrt(np.maximum(excess[near] - others, 0))
            pattern = partial(
                self._arrays.pair_gains, probes.w.take(near, 0), probes.f.take(near, 0)
            )
            explained = path.update(pattern, own, noise + others / 2, before)
            powers[path] *= min(path.power / before, 1)
            powers[path][near] = explained
        return sum(powers.values(), np.zeros(len(z)))

    def add(self, x: Array, P: Array) -> Path | None:
        """Equation (9): take in a (direction, amplitude), unless all known paths are stronger.

        It may turn as fast as any recent path, since a device that turns moves them all. If a path
        has just vanished, this may be that one, moving by up to a width per slot.
        """
        if len(self.paths) == MAX_PATHS:
            weakest = min(self.paths, key=lambda path: path.mean.amplitude + path.strength)
            if weakest.mean.amplitude > x[-1]:
                return None
            self.paths.remove(weakest)
        rx_axes = len(self._arrays.rx_sizes)
        speed = self._drop() * min(x[-1] / max(self._recent, 1), 1)
        self.paths.append(Path(x, P, speed, self._acceleration, rx_axes, self._model))
        return self.paths[-1]

    def best(self, delay: float) -> Serving:
        """Equation (6): return the path to serve in `delay` slots."""
        choices = [Serving(path, *path.outlook(delay), self._recent) for path in self.paths]
        nothing = Serving(None, 0.0, 0.0, self._recent)
        return max(choices, key=lambda choice: choice.amplitude, default=nothing)
