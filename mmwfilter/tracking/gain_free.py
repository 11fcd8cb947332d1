"""Following a path whose gain is unknown in every slot."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.light import loop_filter
from mmwfilter.kernels.fit import project_gain
from mmwfilter.kernels.small import largest
from mmwfilter.models.process import LinearProcess, split_state
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.tracking.acquisition import Path, fit
from mmwfilter.tracking.probing import Heard, Link

# Lengths are in beam widths and times in slots, so one set of values serves every array.
_JITTER, _ACCELERATION, _DAMPING = 0.03, 0.05, 0.95
_SEED_SPREAD = 0.15  # of a newly found position and rate
_JUMP = 0.35  # a fit this far from the prediction is beyond the filter's linear range
_AUDIBLE = 6.0  # energy, in units of the noise, at which a slot's fit is believed
_FADE = 0.15  # a level this far below its average is a loss
_SILENT = 0.02  # a probe this far below the level heard nothing
_SMOOTHING = 0.2  # of the averages of level and clutter
_CLUTTER = 0.05  # the most, as a share of the level, that other paths are taken to add as noise
_USUAL = 0.2  # error of a prediction
_ALERT = 6  # slots of wider probing along an axis, after a jump
_LMS_STEPS = (0.08, 0.04)  # for position and rate: together they correct 80% of an error


_identity = lru_cache(8)(np.eye)


class GainFreeMeasurement:
    """One slot's pilots, with the gain solved by least squares for each candidate direction.

    The state is the last slot's direction and its rate, in beam widths; their sum is the
    direction now. Written so, h depends on the rate, and a gradient filter corrects that too.
    """

    def __init__(self, link: Link) -> None:
        self._link, self.dim_z, self.R = link, 2, np.eye(2)
        self._to_cosines = np.tile(np.diag(link.width)[:, link.live], 2)

    def listen(self, heard: Heard) -> None:
        """Take the pilots of a slot."""
        self._heard, self.dim_z, self._at = heard, 2 * len(heard.y), None

    def _evaluate(self, x: Any) -> tuple[Array, Array]:
        if x is not self._at:  # a filter asks for J and h at the same x
            y, cosines, weights = self._heard
            h, J = np.empty_like(y), np.empty((self.dim_z, cosines.shape[1]))
            project_gain(self._to_cosines.dot(x), y, self._link.axes, cosines, weights, h, J)
            self._at, self._value = x, (h.view(float), J.dot(self._to_cosines))
        return self._value

    def h(self, x: ArrayLike) -> Array:
        """Return the pilots that a path in this direction explains best."""
        return self._evaluate(x)[0]

    def jacobian(self, x: ArrayLike) -> Array:
        """Return the slopes of the pilots that no change of gain can imitate."""
        return self._evaluate(x)[1]


def rate_process(n: int, jitter: float, acceleration: float, damping: float) -> LinearProcess:
    """Return the process of `n` positions of the last slot, followed by their rates."""
    F = np.kron([[1, 1], [0, damping]], np.eye(n))
    return LinearProcess(F, np.repeat([jitter**2, acceleration**2], n))


class GainFreeFollower:
    """Keeps direction and rate in a filter, and restarts it where a slot's own fit is far off.

    Attributes
    ----------
    u : ndarray, shape (A,)
        The direction, which may lie a little past endfire.
    level : float
        Average SNR of an aligned pilot; 0 until heard.
    sure : bool
        False if the last move may not be real.
    """

    sure = True

    def __init__(self, link: Link, probes: int | None, name: str, options: dict[str, Any]) -> None:
        n = len(link.live)
        self.link, self.probes = link, 4 * n if probes is None else probes
        repeats = max(1, self.probes // (4 * n))
        enough = self.probes >= 2 * n
        self._core = np.tile(link.pairs(0.5), (repeats, 1)) if enough else link.simplex(0.5)
        self._measurement = GainFreeMeasurement(link)
        model = StateSpaceModel(
            rate_process(n, _JITTER, _ACCELERATION, _DAMPING), self._measurement
        )
        if name == "lms":
            options = {"mu": np.repeat(_LMS_STEPS, n) / repeats} | options
        self.filter = loop_filter(name, model, np.zeros(2 * n), np.eye(2 * n), **options)
        self._to_cosines = self._measurement._to_cosines
        self.u, self.level, self.gain = np.zeros(len(link.width)), 0.0, 0j
        self._last, self._moved, self._noise, self._slot, self._quiet = self.u, self.u, 1.0, 0, 0
        self._alert = np.zeros(len(link.width), int)  # the slot until which an axis is on alert
        self._alert_until, self._pool = 0, link.heard(np.empty(0, complex), link.grid[:0])

    def start(self, x0: ArrayLike, P0: ArrayLike | None) -> None:
        """Begin from a state in the paper's layout, of which only the angles count."""
        state = check.vector("x0", x0, np.size(x0))
        gains, angles = split_state(state, len(self.u))
        path = int(abs(gains).argmax())
        theta = check.angles("the angles in x0", angles[path])
        variances = None if P0 is None else check.covariance("P0", P0, state.size).diagonal()
        self.seed([Path(np.cos(theta), 0j, 0.0)], None)
        if variances is not None:
            spread = split_state(variances, len(self.u))[1][path] * np.sin(theta) ** 2
            scaled = (spread * self.link.per_width**2)[self.link.live]
            self.filter.P = np.diag(np.append(scaled, np.full(len(scaled), _SEED_SPREAD**2)))

    def seed(self, paths: list[Path], rate: Array | None) -> None:
        """Restart on the first path; `rate`, in beam widths a slot, if it is the old one moved."""
        link, path = self.link, paths[0]
        speed = np.zeros(len(self.u)) if rate is None else rate
        position = path.u * link.per_width - speed
        self.filter.x = np.append(position[link.live], speed[link.live])
        # The position now is known to _SEED_SPREAD, whatever the error of the rate.
        self.filter.P = np.kron([[2, -1], [-1, 1]], np.eye(len(link.live))) * _SEED_SPREAD**2
        self.level, self.gain, self._quiet = path.level, path.gain, 0
        self._pool, self._moved = self._pool.take(slice(0)), speed
        self._watch(speed, _JUMP)
        self._locate()

    def _watch(self, moved: Array, jump: float) -> None:
        if largest(moved) > jump:
            self._alert[abs(moved) > jump] = self._alert_until = self._slot + _ALERT

    def _locate(self) -> None:
        """Read the direction off the filter, and carry it through endfire."""
        self.u = self._to_cosines.dot(self.filter.x)
        if largest(self.u) > 1:
            wrapped = self.link.visible(self.u, self.link.width / 2)
            if (shift := ((wrapped - self.u) * self.link.per_width)[self.link.live]).any():
                self.filter.x = self.filter.x + np.append(shift, 0 * shift)
                self.u = wrapped

    def predict(self) -> None:
        """Advance one slot."""
        self._last, self._slot = self.u, self._slot + 1
        self.filter.predict()
        self._locate()

    def aim(self) -> Array:
        """Return this slot's directions around the path."""
        offsets, self._reach, self._usual = (
            self._core,
            1.5 * self.link.width,
            _USUAL * self.link.width,
        )
        if self.probes < len(offsets):
            offsets = offsets[(self._slot * self.probes + np.arange(self.probes)) % len(offsets)]
        elif self._slot <= self._alert_until:
            axes = np.flatnonzero(self._alert >= self._slot)[: (self.probes - len(offsets)) // 2]
            offsets = np.vstack([offsets, self.link.pairs(1.5, axes)])
            self._reach[axes] += self.link.width[axes]
            self._usual[axes] = self.link.width[axes]
        return self.u + offsets

    def _pooled(self, heard: Heard) -> Heard:
        """Join the last slots' pilots. Their phases are unrelated, so keep only magnitudes."""
        joined = Heard(*map(np.concatenate, zip(self._pool, heard, strict=True)))
        self._pool = joined.take(slice(-len(self._core), None))
        phases = np.exp(1j * np.angle(self.link.gains(self.u, self._pool)))
        return self._pool._replace(y=abs(self._pool.y) * phases)

    def update(self, heard: Heard) -> bool:
        """Take the pilots around the path, and tell whether it is still there."""
        pooling = self.probes < len(self._core)
        if pooling:
            # Beside older, loud pilots, the start of a blockage looks like a move.
            self.sure = largest(heard.y) ** 2 >= _SILENT * self.level
            heard = self._pooled(heard)
        if len(heard.y) <= len(self.link.live):
            return True
        # Other paths in the beam disturb the fit as noise does, so learn how much is left over.
        total, noise = np.vdot(heard.y, heard.y).real, self._noise
        reach = self._reach / 2 if pooling else self._reach
        scaled = heard._replace(y=heard.y * noise**-0.5)
        path = fit(
            self.link, scaled, self.u, (self.level or 1.0 + total) / noise, reach, self._usual
        )
        self.gain, energy = path.gain * noise**0.5, path.energy * noise
        level = abs(self.gain) ** 2
        if energy < _AUDIBLE or level < _FADE * self.level:
            self._quiet += 1  # a weak path drops out now and then by noise alone
            return self._quiet < 3 and self.level < 20
        left = max(1.0, (total - energy - noise) / (len(heard.y) - 1))
        self._noise = min(noise + _SMOOTHING * (left - noise), 1 + _CLUTTER * level)
        average = self.level + _SMOOTHING * (level - self.level) if self.level else level
        jump = _JUMP + path.energy**-0.5
        if largest((path.u - self.u) * self.link.per_width) > jump and not pooling:
            # One jump may be a fade that mimics motion. It takes a second to set the rate.
            moved = self.link.offset(path.u, self._last)
            self.seed([path], moved * (moved * self._moved > _JUMP**2))
        else:
            self._measurement.listen(heard := heard._replace(y=heard.y / abs(self.gain)))
            variance = max(left, noise) / level / 2
            self._measurement.R = self.filter.R = _identity(2 * len(heard.y)) * variance
            self.filter.update(heard.y.view(float))
            self._locate()
            moved = (self.u - self._last) * self.link.per_width
        self._watch(moved, jump)
        self.level, self._quiet, self._moved = average, 0, moved
        return True

    def spread(self) -> Array:
        """Return the standard deviation of `u`."""
        return np.sqrt(abs((self._to_cosines @ self.filter.P * self._to_cosines).sum(axis=1)))

    def state(self, scale: float) -> Array:
        """Return the path as ``[Re α, Im α, AoA, AoD]``, for a noise deviation of `scale`."""
        return np.append(
            [self.gain.real * scale, self.gain.imag * scale], np.arccos(self.u.clip(-1, 1))
        )
