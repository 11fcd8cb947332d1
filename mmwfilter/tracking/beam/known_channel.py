"""Following a channel whose process is given, gains included, with coherent pilots."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.step_size import PAPER_MU
from mmwfilter.filters.table import make_filter
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.process import (
    ChannelProcess,
    checked_states,
    join_state,
    split_state,
    state_blocks,
)
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.tracking.beam.probes import Arrays, Offers, Probes
from mmwfilter.tracking.parameters import Model
from mmwfilter.tracking.probing import Link

RING = 0.55  # radius of the probes round an estimate, in beam widths
_REACH = 1.5  # beam widths within which the ring's probes reach a path
_FIRST_SPREAD = 0.15  # of a direction that was just found, in beam widths
_FAINT = 2  # times the detection threshold: below it, noise can pass for a path or for its loss
_LONGEST_GAP = 1000  # slots without a pilot after which the filter's estimate is given up
_LMS_STEP = 0.032  # for an angle, in squared beam widths: five times the paper's at 16 antennas


def steered_mu(link: Link, channel: ChannelProcess, pilots: int) -> Array:
    """Return the LMS step sizes that suit probes on the ring."""
    angles = np.repeat(_LMS_STEP * link.width**2 / channel.power, channel.paths)
    return np.append(np.full(2 * channel.paths, PAPER_MU[0]), angles) / pilots


class ChannelFollower:
    """A filter on the paper's model, with probes that go round each path's estimate.

    The tracker's beliefs keep watch beside it, and tell it where to start.

    Attributes
    ----------
    x : ndarray
        The filter's estimate.
    angles, variances : ndarray, shape (axes,)
        Of its strongest path, in radians.
    active : bool
        Whether it knows that path's direction to within a beam width.
    coasts : bool
        Whether, besides, the path was always faint, so that silence may well be a fade.
    """

    def __init__(
        self,
        link: Arrays,
        channel: ChannelProcess,
        noise_var: float,
        probes: int | None,
        cap: int,
        name: str,
        options: Mapping[str, object],
        model: Model,
    ) -> None:
        if not isinstance(channel, ChannelProcess):
            raise ValueError(f"channel must be a ChannelProcess, got {channel!r:.60}")
        self._link, self._channel, self._model = link, channel, model
        self._scale, self._owed = noise_var**0.5, 0.0
        self._ring = link.simplex(RING)
        probes = probes or min(len(self._ring), cap)
        self._count = min(probes, max(len(self._ring) * channel.paths, probes * 2 // 3))
        self._pilot = BeamMeasurement(
            link.rx, link.tx, *link.angles(0 * link.width), noise_var=noise_var
        )
        if name == "lms":
            options = {"mu": steered_mu(link, channel, self._count), **options}
        self.x = state_blocks(channel, 0, np.pi / 2, np.pi / 2)
        system = StateSpaceModel(channel, self._pilot)
        self._filter = make_filter(name, system, self.x, 1.0, **options)
        self._turn, self._peak, self.active, self.coasts = 0, 0.0, False, False
        self._read()

    def start(self, x0: ArrayLike, P0: ArrayLike | None) -> None:
        """Begin from a given state."""
        link, n = self._link, self._channel.dim_x
        x = checked_states(self._channel, "x0", check.vector("x0", x0, n)).copy()
        if P0 is None:
            gains, angles = split_state(x, len(link.width))
            spread = _FIRST_SPREAD * link.width / np.maximum(abs(np.sin(angles)), 0.3)
            P0 = join_state((self._scale**2 + 0.1 * abs(gains) ** 2) * (1 + 1j), spread**2)
        self._filter.x, self._filter.P = x, check.covariance("P0", P0, n)
        self._peak, self.active = 0.0, True
        self._read()

    def _read(self) -> None:
        link, self.x = self._link, self._filter.x
        gains, angles = split_state(self.x, len(link.width))
        best, self._cosines = abs(gains).argmax(), np.cos(angles)
        self._amplitude, self.angles = abs(gains[best]) / self._scale, angles[best]
        self.variances = abs(split_state(self._filter.P.diagonal(), len(link.width))[1][best])
        spread = np.sqrt(self.variances) * abs(np.sin(self.angles)) * link.per_width
        self.active = self.active and spread.max() < 1
        self.coasts = self.active and self._peak < _FAINT * self._model.threshold

    def predict(self, dt: float) -> None:
        """Advance by the whole steps of the process that fall within `dt` slots."""
        steps, self._owed = divmod(self._owed + dt, 1)
        self.active = self.active and steps < _LONGEST_GAP
        for _ in range(int(steps) * self.active):
            self._filter.predict()
            self._peak = max(self._peak * (1 - 1 / self._model.lifetime), self._amplitude)
            self._read()

    def offers(self) -> Offers:
        """Return this slot's probes, which must be sent: round the ring, path after path."""
        path, corner = np.divmod(self._turn + np.arange(self._count), len(self._ring))
        self._turn += self._count
        centres = self._link.widths(self._cosines[path % len(self._cosines)] + self._ring[corner])
        return Offers(np.full(self._count, np.inf), centres, self._link.sizes + 0 * centres)

    def update(self, probes: Probes, y: Array, paths: Array) -> None:
        """Take the pilots near its paths. Start anew if a plainly better path is known."""
        link = self._link
        cosines, narrow = link.cosines(probes.centres), (probes.active == link.sizes).all(axis=1)
        better = self._better_paths(paths)
        found = better["direction"]["apparent"][:, : len(link.sizes)]
        found = link.visible(link.cosines(found)).clip(-0.995, 0.995)
        held = self.active and self._near(found[:1], self._cosines, 1).any()
        # What was measured only on a flank may be a ghost of the path that the filter has.
        if not held and (narrow & self._near(cosines, found[:1], 0.8)).any():
            used = narrow & self._near(cosines, found, _REACH)
            phases = np.angle(link.gains(found, probes.w[used], probes.f[used]).conj() @ y[used])
            gains = np.zeros(self._channel.paths, complex)
            gains[: len(found)] = better["amplitude"]["apparent"] * np.exp(1j * phases)
            angles = np.resize(np.arccos(found), (len(gains), len(link.width)))
            self.start(join_state(gains * self._scale, angles), None)
        elif self.active and (used := narrow & self._near(cosines, self._cosines, _REACH)).any():
            self._pilot.steer(*link.angles(cosines[used].clip(-1, 1)))
            self._filter.update(y[used])
            self._read()

    def _better_paths(self, paths: Array) -> Array:
        """The paths that surely exist, strongest first, if one is surely worth a new start."""
        least = paths["amplitude"]["mean"] - 2 * np.sqrt(paths["amplitude"]["variance"])
        sure = paths[(-least).argsort()[: np.count_nonzero(least > 0)]]
        threshold = self._model.threshold
        bar = max(_FAINT * threshold, self._amplitude) if self.active else threshold
        return sure[: self._channel.paths if (least > bar).any() else 0]

    def _near(self, points: Array, centres: Array, reach: float) -> Array:
        """Which `points` lie within `reach` widths of one of the `centres`; all are cosines."""
        return (abs(self._link.offset(points[:, None], centres)).max(axis=2) < reach).any(axis=1)
