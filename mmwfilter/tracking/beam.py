"""The closed-loop tracker for arrays that can be steered."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.table import causal_names, look_up
from mmwfilter.kernels.lobes import CELL, Probes
from mmwfilter.kernels.paths import expect_powers, predict_paths, update_paths
from mmwfilter.kernels.pointing import choose_beam, offer_pointing
from mmwfilter.kernels.small import largest
from mmwfilter.models.arrays import AntennaArray
from mmwfilter.models.process import ChannelProcess, split_state
from mmwfilter.tracking import parameters
from mmwfilter.tracking.known_channel import ChannelFollower
from mmwfilter.tracking.known_paths import PLACES, add_path, no_paths, painted, rescale, surprises
from mmwfilter.tracking.noise import NoiseFloor
from mmwfilter.tracking.parameters import PILOT_PRICE
from mmwfilter.tracking.path_map import LEAST_USUAL, PathMap
from mmwfilter.tracking.plug_in import PlugIn
from mmwfilter.tracking.probing import Beams, Link, steered
from mmwfilter.tracking.slots import SlotTracker

_PER_PATH = 16  # probes that one known path may get in a slot
_NOTHING = np.empty(0)


class BeamTracker(SlotTracker[Beams]):
    """Keeps a data beam on the best path, and sends the pilots that are worth their price.

    Each slot is ``predict()``, ``beams = probe_beams()``, ``update(y)``, after which `data_beam`
    is ready. The number of beams varies from slot to slot, from 1 to M·N. Only the pilots'
    amplitudes are used, unless `channel` is given.

    Parameters
    ----------
    rx, tx : ULA or UPA
        Arrays of M and N elements, with their phase shifters or codebooks.
    noise_var : float, optional
        The noise power in one pilot, in the units of |y|². By default it is learned.
    feedback : {"complex", "power"}
        With ``"power"``, `update` takes linear powers on any scale, averaged or rounded too.
    max_probes : int, optional
        The most pilots in any slot.
    delay : int
        `data_beam` is for this many slots ahead.
    wide_beams : bool
        Let probes use part of an array, which searches with fewer pilots. Apply their ``w`` and
        ``f`` then, since angles do not describe them.
    pilot_price : float
        What a pilot costs, as a share of the link's usual rate, taken at 16 dB or more. It is
        sent if it promises to win more.
    probes : int, optional
        Send exactly this many in each slot while tracking, whatever their worth.
    filter : {"ekf", "ukf", "lms", "nlms", "particle"}
        What follows the serving path. Without `channel`, ``"ekf"`` is the tracker's own Kalman
        filter, which is compiled.
    channel : ChannelProcess, optional
        The channel's law, if its gain turns slowly. The filter then runs on the paper's model,
        which needs `noise_var` and coherent pilots.
    x0 : array_like, shape (dim_x,), optional
        A start ``[Re α, Im α, AoA, AoD]`` in radians, which spares the first search.
    P0 : array_like, shape (dim_x, dim_x), (dim_x,) or (), optional
        Its covariance.
    **options
        For the filter, as in `make_filter`.

    Attributes
    ----------
    state : {"acquiring", "tracking", "lost"}
        It is tracking while it believes in a path that stands clear of the noise.
    pilots_spent : int
        Pilots asked for so far, missed ones included.
    """

    def __init__(
        self,
        rx: AntennaArray,
        tx: AntennaArray,
        noise_var: float | None = None,
        *,
        feedback: str = "complex",
        max_probes: int | None = None,
        delay: int = 0,
        wide_beams: bool = False,
        pilot_price: float = PILOT_PRICE,
        probes: int | None = None,
        filter: str = "ekf",
        channel: ChannelProcess | None = None,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
        **options: object,
    ) -> None:
        super().__init__()
        link = self._link = Link(rx, tx)
        c = self._c = parameters.MODEL
        self._record = c.record()
        self._power = check.choice("feedback", feedback, ("complex", "power")) == "power"
        noise_var = None if noise_var is None else check.positive("noise_var", noise_var)
        self._delay = float(check.count("delay", delay, 0, 1000))
        self._price = check.positive("pilot_price", pilot_price)
        self._fixed = None if probes is None else check.count("probes", probes, high=1024)
        self._cap = max(rx.size * tx.size, probes or _PER_PATH)
        if max_probes is not None:
            self._cap = min(self._cap, check.count("max_probes", max_probes))
        if (probes or 0) > self._cap:
            raise ValueError(f"probes is {probes}, which is over max_probes = {max_probes}")
        look_up(check.choice("closed-loop filter", filter, causal_names()), options)

        sizes, self._split = link.axes[link.live, 0], int(np.sum(link.live < link.split))
        self._paths, self._serving = no_paths(sizes), -1
        self._map = PathMap(rx, tx, bool(wide_beams), c)
        self._noise = NoiseFloor(noise_var, self._power, c.lean)
        self._cloud = surprises(len(sizes), self._split, c)
        self._beam = np.concatenate([0 * sizes, sizes])[None]  # the data beam, as `steer` takes it
        self._probes = self._heard = steered(link, self._beam)[0]
        self._y = np.zeros(1)
        self._channel: ChannelFollower | None = None
        self._plug_in: PlugIn | None = None
        if channel is not None:
            if self._power or noise_var is None:
                raise ValueError("channel needs complex pilots and their noise_var")
            self._channel = ChannelFollower(link, channel, noise_var, probes, filter, options, c)
        elif filter != "ekf":
            self._plug_in = PlugIn(len(sizes), 4 * c.agility, filter, options)
        if x0 is not None:
            self._start(x0, P0)
        elif P0 is not None:
            raise ValueError("P0 is the covariance of x0, so give x0 too")

    def probe_beams(self) -> Beams:
        """Return the beam pairs to sound in this slot."""
        return self._probe()

    def update(self, y: ArrayLike | None) -> None:
        """Close the slot with what the radio heard.

        Parameters
        ----------
        y : array_like, shape (pilots,), or None
            ``y[p] = w[p]ᴴ H f[p] + noise``, each with any phase; or with power feedback, |y[p]|².
            None, as the whole or as an entry, is a missed pilot; so is a masked entry.
        """
        heard = self._y
        self._close("y", y, float if self._power else complex, 0.0 if self._power else None)
        if self._y is heard:  # nothing came, so the prediction stands
            self._serve(_NOTHING)

    @property
    def data_beam(self) -> Beams:
        """The beam pair for data: ``w`` of shape (M,) and ``f`` of shape (N,)."""
        probes, angles = steered(self._link, self._beam)
        return Beams(probes.w[0], probes.f[0], *self._link.by_end(angles[0]))

    @property
    def aoa(self) -> Array:
        """The serving path's angle of arrival in radians; two angles for a UPA."""
        return self._link.angles(self._direction()[0])[0]

    @property
    def aod(self) -> Array:
        """The serving path's angle of departure in radians; two angles for a UPA."""
        return self._link.angles(self._direction()[0])[1]

    @property
    def uncertainty(self) -> tuple[Array, Array]:
        """Standard deviations of `aoa` and `aod` in radians, up to π/2; that, if not tracking."""
        u, spread = self._direction()
        spread = np.where((self._link.width > 0) & (self.state == "tracking"), spread, np.inf)
        low, high = (np.arccos((u + s).clip(-1, 1)) for s in (spread, -spread))
        return self._link.by_end((high - low) / 2)

    @property
    def x(self) -> Array:
        """The serving path as ``[Re α, Im α, AoA, AoD]``; stale unless tracking.

        The phase is that of the last pilots, and means something only if they were coherent.
        """
        if self._channel is not None:
            return self._channel.x.copy()
        u, paths, k = self._direction()[0], self._paths, self._serving
        gain = max(paths.x[k, len(paths.sizes)], 0) * (k >= 0) * (self._noise.amplitude or 1.0)
        if not self._power:
            seen = self._link.gains(u[None], self._heard.w, self._heard.f)[0]
            gain = gain * np.exp(1j * np.angle(np.vdot(seen, self._y)))
        return np.append([np.real(gain), np.imag(gain)], np.arccos(u))

    @property
    def belief(self) -> Array:
        """The power, over the noise, that is expected from each direction; for plots.

        It has an axis for each array axis, receive axes first, with two cells for each antenna
        that evenly cover the cosines −1 to 1.
        """
        link, paths = self._link, self._paths
        ticks = [(np.arange(0.5, 2 * n) / n - 1) * n * d for n, d, _ in link.axes[link.live]]
        power = self._map.power(ticks) + painted(paths, ticks)
        return power.reshape([2 * int(n) if n > 1 else 1 for n in link.axes[:, 0]])

    def _direction(self) -> tuple[Array, Array]:
        """The serving path's cosines, and their standard deviations."""
        link, paths, k, A = self._link, self._paths, self._serving, len(self._paths.sizes)
        if self._channel is not None and self._channel.active:
            angles, variances = self._channel.angles, self._channel.variances
            return np.cos(angles), np.hypot(np.sqrt(variances) * np.sin(angles), variances / 2)
        u = link.cosines(paths.x[k, :A] if k >= 0 else self._beam[0, :A])
        spread = link.cosines(np.sqrt(abs(paths.P[k].diagonal()[:A])))
        return link.visible(u, link.width / 2).clip(-1, 1), spread

    def _start(self, x0: ArrayLike, P0: ArrayLike | None) -> None:
        link, state = self._link, check.vector("x0", x0, np.size(x0))
        gains, angles = split_state(state, len(link.width))
        path = abs(gains).argmax()
        theta = check.angles("the angles in x0", angles[path])
        spread = np.full(len(link.width), 0.2)
        if P0 is not None:
            _, variances = split_state(
                check.covariance("P0", P0, state.size).diagonal(), len(theta)
            )
            spread = np.sqrt(variances[path]) * abs(np.sin(theta)) * link.per_width
        if self._channel is not None:
            self._channel.start(x0, P0)
        mean = np.append((np.cos(theta) * link.per_width)[link.live], LEAST_USUAL)
        spread = np.append(spread[link.live].clip(0, 0.8 * CELL), LEAST_USUAL)
        add_path(self._paths, mean, np.diag(spread**2), self._c)
        self._map.forget()
        self._serve(_NOTHING)

    def _advance(self, dt: float) -> None:
        for _ in range(min(max(round(dt), 1), 200)):
            self._step()

    def _step(self) -> None:
        predict_paths(self._paths, self._record)
        self._map.predict(self._paths)
        if self._channel is not None:
            self._channel.predict()

    def _plan(self) -> tuple[Beams, int]:
        """Collect what both beliefs offer, and take what is worth the price."""
        link, paths, noise, A = self._link, self._paths, self._noise.variance, self._beam.size // 2
        fixed = self._fixed if self.state == "tracking" else None
        rate = math.log1p(self._map.usual**2)  # in nats, as the offers are
        price, room = (1e-9, fixed) if fixed else (self._price * rate, self._cap)
        each = max(fixed, 2 * A) if fixed else _PER_PATH  # probes pay in pairs, if over two slots
        offers = np.empty((PLACES * each + room, 1 + 2 * A))
        own, rival, doubt = offer_pointing(
            paths, noise, self._delay, price, each, self._record, offers
        )
        if self._channel is not None and self._channel.active:
            ring = (self._channel.aim() * link.per_width)[:room, link.live]
            musts = np.column_stack([np.full(len(ring), np.inf), ring, paths.sizes + 0 * ring])
            own, offers = len(ring), np.vstack([musts, offers])
        if fixed and own >= fixed:
            price = max(price, np.sort(offers[:own, 0])[-fixed])
        count = own + self._map.offer(noise, rival, doubt, price, offers[own : own + room])
        count = count or self._map.offer(noise, rival, doubt, 0.0, offers[:1])
        worth = offers[:count, 0]
        taken = fixed or min(max(int(np.count_nonzero(worth >= price)), 1), room)
        best = (-worth).argsort(kind="stable")[:taken]
        self._probes, angles = steered(
            link, offers[best if count >= taken else np.resize(best, taken), 1:]
        )
        return Beams(self._probes.w, self._probes.f, *link.by_end(angles)), taken

    def _hear(self, y: Array, present: Array | None) -> None:
        """Update the known paths, then the map with what they leave unexplained."""
        paths, floor, z = self._paths, self._noise, np.sqrt(y) if self._power else abs(y)
        if (loudest := largest(z)) > 1e30 * (floor.amplitude or math.inf):
            raise ValueError("y is over 600 dB above the noise; they must be in the same units")
        probes = self._probes if present is None else Probes(*(v[present] for v in self._probes))
        gain, power = np.empty((PLACES, len(z))), np.empty((PLACES, len(z)))
        expect_powers(paths, probes, gain, power)
        if not floor.known and (factor := floor.learn(z, power.sum(axis=0))) != 1:
            rescale(paths, factor)
            power *= factor**2
        unit, noise = floor.amplitude or 1.0, floor.variance
        z /= unit
        slot = probes, z, noise, self._split, self._cloud, gain, power, self._record
        update_paths(paths, paths.alive, *slot)
        if found := self._map.update(probes, z, power, noise, loudest / unit):
            new = np.isin(np.arange(PLACES), [add_path(paths, *path, self._c) for path in found])
            expect_powers(paths, probes, gain, power)
            update_paths(paths, new, *slot)  # the same readings place them finer than a cell
        self._probes, self._heard, self._y = probes, probes, y.copy()
        if self._channel is not None:
            self._channel.update(probes, y, paths)
        self._serve(z)
        if self._serving >= 0:
            self._map.follow(paths.x[self._serving, self._beam.size + 1])
            if self._plug_in is not None:
                self._consult(self._plug_in, z, gain[self._serving] > 0.1)

    def _serve(self, z: Array) -> None:
        """Choose the serving path and the data beam, and say whether that is a track."""
        link, paths, beam = self._link, self._paths, self._beam[0]
        k = choose_beam(paths, self._probes, z, self._noise.variance, self._delay, beam)
        level, self._serving = beam.size + 1, k
        held = k >= 0 and paths.x[k, level] - paths.P[k, level, level] ** 0.5 / 2 > self._c.audible
        if self._channel is not None and self._channel.active:
            beam[: beam.size // 2] = (np.cos(self._channel.angles) * link.per_width)[link.live]
            held = held or self._channel.coasts
        if held or self.state == "tracking":
            self.state = "tracking" if held else "lost"

    def _consult(self, plug_in: PlugIn, z: Array, near: Array) -> None:
        """Let the library's filter say where the serving path is."""
        link, paths, k, A = self._link, self._paths, self._serving, self._beam.size // 2
        x, noise, w, f = paths.x[k], self._noise.variance, self._heard.w[near], self._heard.f[near]
        moving, amplitude = np.r_[A + 1 : 2 * A + 1, 2 * A + 2 : 3 * A + 2], max(x[A], 1.0)
        x[moving] = plug_in.follow(
            x[moving],
            paths.P[k][np.ix_(moving, moving)],
            lambda points: abs(link.gains(link.cosines(points), w, f)),
            np.sqrt((z[near] ** 2 - 1 + noise).clip(0)) / amplitude,
            noise / amplitude**2 + paths.diffuse[k, 1],
            CELL / 2,
        )
        x[:A] = x[moving[:A]]
        self._serve(z)
