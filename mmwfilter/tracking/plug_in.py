"""One of the library's filters, put in charge of the serving path's direction and rate."""

import inspect
from collections.abc import Callable, Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.table import causal_names, look_up, make_filter
from mmwfilter.models.process import LinearProcess
from mmwfilter.models.statespace import StateSpaceModel

Pattern: TypeAlias = Callable[[Array], Array]  # directions (A, points) to gains (probes, points)

_NUDGE = 1e-4  # beam widths, for a slope by differences
_STRAY = 0.3  # beam widths from the tracker's own belief at which the filter restarts
_LONGEST_GAP = 10  # slots after which it does so too
_LMS_SHARES = 0.25, 0.08  # of an error in direction that a step puts right in position and rate


def check_filter(tracker: type, name: str, options: Mapping[str, object]) -> None:
    """Refuse an unknown filter, or an option that neither it nor the `tracker` takes."""
    method, _ = look_up(check.choice("closed-loop filter", name, causal_names()), {})
    own = [key for key in inspect.signature(tracker).parameters if key != "options"]
    if unknown := sorted(options.keys() - {*method.options, "seed"}):
        takes = [*own, *method.options]
        hint = check.hint(unknown[0], takes, f"it takes {', '.join(takes)}")
        raise ValueError(f"{tracker.__name__} has no option {unknown[0]!r}; {hint}")


class _Shape:
    """A slot's amplitudes, scaled to the path's, as a function of (last direction, rate).

    The direction now is the last one plus dt·rate. So a gradient filter corrects the rate too.
    """

    def __init__(self, axes: int) -> None:
        self.pattern: Pattern = np.ones_like
        self.dim_z, self.R, self.dt = 1, np.eye(1), 1.0
        self._steps = _NUDGE * np.eye(axes)

    def direction(self, x: ArrayLike) -> Array:
        return np.array([1, self.dt]) @ np.reshape(x, (2, -1))

    def h(self, x: ArrayLike) -> Array:
        return self.pattern(self.direction(x)[:, None])[:, 0]

    def jacobian(self, x: ArrayLike) -> Array:
        now = self.direction(x)[:, None]
        slopes = (self.pattern(now + self._steps) - self.pattern(now - self._steps)) / (2 * _NUDGE)
        return np.hstack([slopes, self.dt * slopes])


class PlugIn:
    """A filter on `axes` directions in beam widths, whose rates change by `change` per slot."""

    def __init__(self, axes: int, change: float, name: str, options: Mapping[str, object]) -> None:
        self._shape, self._scaled = _Shape(axes), name == "lms" and "mu" not in options
        self._same, self._moves = np.eye(2 * axes), np.eye(2 * axes, k=axes)
        self._Q = change**2 * self._same
        process = LinearProcess(self._same + self._moves, self._Q)
        options = {"mu": 0.0, **options} if self._scaled else options
        model, start = StateSpaceModel(process, self._shape), np.zeros(2 * axes)
        self._filter = make_filter(name, model, start, 1.0, **options)
        self._started = False

    def follow(
        self, x: Array, P: Array, dt: float, pattern: Pattern, z: Array, variance: float
    ) -> Array:
        """Run a slot that came `dt` after the last, and return the filter's (direction, rate).

        `z` holds amplitudes over the path's, each of the given `variance`. `x` and `P` are the
        tracker's own belief, from which the filter restarts if it strays, as after a jump.
        """
        if dt > _LONGEST_GAP:
            self._started = False
            return x
        f, shape, axes = self._filter, self._shape, len(x) // 2
        f.F, f.Q, shape.dt = self._same + shape.dt * self._moves, dt * self._Q, dt
        f.predict()
        if len(z) and self._started:
            self._update(pattern, z, variance)
        if not self._started or np.linalg.norm(shape.direction(f.x) - x[:axes]) > _STRAY:
            back = self._same - dt * self._moves
            f.x, f.P, self._started = back @ x, back @ P @ back.T, True
        return (self._same + dt * self._moves) @ f.x

    def _update(self, pattern: Pattern, z: Array, variance: float) -> None:
        f, shape, axes = self._filter, self._shape, len(self._same) // 2
        shape.pattern, shape.dim_z = pattern, len(z)
        shape.R = f.R = variance * np.eye(len(z))
        if self._scaled:
            steepest = np.linalg.norm(shape.jacobian(f.x)[:, :axes], 2) ** 2
            shares = np.repeat(_LMS_SHARES, axes) / np.repeat([1, max(shape.dt, 1) ** 2], axes)
            f.mu = shares / (2 * max(steepest, 1.0) + 10 * variance)
        f.update(z)
        shape.pattern = np.ones_like  # a local function could not be pickled
