"""The closed-loop tracker for arrays that can be steered."""

import math
import warnings
from functools import partial, reduce

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.kernels.small import largest
from mmwfilter.models.arrays import AntennaArray
from mmwfilter.models.process import ChannelProcess, split_state
from mmwfilter.tracking import parameters
from mmwfilter.tracking.beam import known
from mmwfilter.tracking.beam.known_channel import ChannelFollower
from mmwfilter.tracking.beam.pointing import pointing_offers
from mmwfilter.tracking.beam.probes import Arrays, Probes
from mmwfilter.tracking.beam.quadrature import quadrature
from mmwfilter.tracking.beam.records import as_tuple
from mmwfilter.tracking.beam.search import Search
from mmwfilter.tracking.beam.undetected import LEAST_USUAL, Undetected
from mmwfilter.tracking.noise import NoiseFloor
from mmwfilter.tracking.parameters import PILOT_PRICE
from mmwfilter.tracking.plug_in import PlugIn, check_filter
from mmwfilter.tracking.probing import Beams
from mmwfilter.tracking.slots import SlotTracker

_MOST_TONES = 10  # a power report is taken to be the mean of at most so many
_PER_PATH = 16  # probes that one known path may get in a slot


class BeamTracker(SlotTracker[Beams]):
    """Keeps a data beam on the best path, and sends the pilots that are worth their price.

    Each slot is ``predict()``, ``beams = probe_beams()``, ``update(y)``, after which `data_beam`
    is ready. The number of beams varies from slot to slot, from 1 to M·N (or 16). Only the pilots'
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
        What a pilot costs, as a share of the link's usual rate, taken at 14 dB or more. It is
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
        arrays = self._arrays = Arrays(rx, tx)
        model = self._model = as_tuple(parameters.MODEL)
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
        check_filter(BeamTracker, filter, options)

        self._noise = NoiseFloor(noise_var, _MOST_TONES if self._power else 1)
        self._paths = np.zeros(0, known.PATH)
        self._recent = known.Recent(0 * arrays.sizes, 0.0, 0.0)
        self._nodes = quadrature(len(arrays.rx_sizes), len(arrays.tx_sizes))
        self._undetected = Undetected(arrays, model)
        self._search = Search(arrays, model, bool(wide_beams))
        self._aim, self._plans = 0 * arrays.sizes, 0
        self._probes = arrays.steer(self._aim[None], arrays.sizes[None])[0]
        self._last = self._probes, np.zeros(1)  # the last probes that were measured, and their y
        self._channel: ChannelFollower | None = None
        self._plug_in: PlugIn | None = None
        if channel is not None:
            if self._power or noise_var is None:
                raise ValueError("channel needs complex pilots and their noise_var")
            self._channel = ChannelFollower(
                arrays, channel, noise_var, probes, self._cap, filter, options, model
            )
        elif filter != "ekf":
            self._plug_in = PlugIn(len(arrays.sizes), 4 * model.acceleration, filter, options)
        if x0 is not None:
            self._start(x0, P0)
        elif P0 is not None:
            raise ValueError("P0 is the covariance of x0, so give x0 too")

    def probe_beams(self) -> Beams:
        """Return the beam pairs to sound in this slot."""
        return self._probe()

    def update(self, y: ArrayLike | None) -> None:
        """Close the slot with what the radio measured.

        Parameters
        ----------
        y : array_like, shape (pilots,), or None
            ``y[p] = w[p]ᴴ H f[p] + noise``, each with any phase; or with power feedback, |y[p]|².
            None, as the whole or as an entry, is a report that was lost; so is a masked entry.
            A power of 0 or NaN is a beam that was too weak to report.
        """
        if self._power:
            self._close_powers("y", y)
        else:
            self._close("y", y, complex)
        self._serve()

    def _advance(self, dt: float) -> None:
        axes, model = self._arrays.live_axes, self._model
        self._paths, lost, self._recent = known.survivors(
            self._paths, self._recent, dt, axes, model
        )
        self._undetected.predict(dt, self._paths, lost)
        if self._channel is not None:
            self._channel.predict(dt)

    def _best(self) -> known.Serving:
        return known.best(self._paths, self._delay, self._aim, self._recent.amplitude)

    def _plan(self) -> tuple[Beams, int]:
        """Equation (13): send the offers whose value is over the price, and at least one."""
        serving, fixed = self._best(), self._fixed if self.state == "tracking" else None
        noise, axes = self._noise.variance, self._arrays.live_axes
        if fixed:  # pointing needs both flanks of each axis, if over several slots
            price, room, each = 1e-9, fixed, max(fixed, 2 * len(self._aim))
        else:
            price = self._price * math.log1p(self._undetected.usual**2)
            room, each = self._cap, _PER_PATH
        if self._channel is not None and self._channel.active:
            near = self._channel.offers()
        else:
            self._plans += 1
            side = (-1) ** self._plans.bit_count()  # Thue and Morse's sequence has no period
            near = pointing_offers(
                self._paths, serving, self._delay, side, noise, price, each, axes, self._model
            )
        if fixed and len(near.value) >= fixed:  # only a better offer can take a place
            price = max(price, np.sort(near.value)[-fixed])
        found = self._search.offers(self._undetected, serving, noise, price, room)
        if not len(near.value) and not len(found.value):
            found = self._search.offers(self._undetected, serving, noise, 0.0, 1)
        value, centres, active = map(np.concatenate, zip(near, found, strict=True))
        count = fixed or min(max(int(np.count_nonzero(value >= price)), 1), room)
        best = (-value).argsort(kind="stable").take(np.arange(count), mode="wrap")  # may repeat
        self._probes, angles = self._arrays.steer(centres.take(best, 0), active.take(best, 0))
        return self._arrays.described(self._probes.w, self._probes.f, angles), count

    def _hear(self, y: Array, present: Array | None) -> None:
        """Update the known paths, and then the undetected ones with what those leave over."""
        if not self._power and not y.imag.any():
            _warn_of_decibels(y.real, first=not self.pilots_spent)
        probes = self._probes if present is None else self._probes.only(present.nonzero()[0])
        z, undetected = self._over_noise(y, probes), self._undetected
        explained = self._update_known(0, probes, z)  # (4)
        undetected.update(probes, z, explained, self._noise.variance, self._paths)  # (8)
        for _ in range(known.MAX_PATHS):
            if not (found := undetected.detect(self._noise.variance)):  # (9)
                break
            if (others := known.with_room(self._paths, found[0][-1])) is not None:
                self._paths = known.with_newborn(others, self._recent, *found, self._model)
                self._update_known(len(others), probes, z)  # finer than a cell
        self._last = probes, y.copy()
        if self._channel is not None:
            self._channel.update(probes, y, self._paths)
        if self._plug_in is not None and (k := self._best().path) >= 0:
            self._consult(self._plug_in, k, probes, z)
        undetected.follow(max(self._paths["amplitude"]["mean"].tolist(), default=0.0))

    def _update_known(self, first: int, probes: Probes, z: Array) -> Array:
        paths, axes, noise = self._paths, self._arrays.live_axes, self._noise.variance
        return known.update(paths, first, probes, z, noise, axes, self._nodes, self._model)

    def _consult(self, plug_in: PlugIn, k: int, probes: Probes, z: Array) -> None:
        """Let one of the library's filters set the direction and rate of the `k`-th path."""
        path, noise = self._paths[k], self._noise.variance
        near = known.footprints(self._paths, probes, self._arrays.live_axes).overlap[k] > 0.1
        pattern = partial(self._arrays.exact_gains, probes.only(near.nonzero()[0]))
        u, a = path["direction"][: len(self._aim)], max(path["amplitude"]["apparent"], 1.0)
        blocks = ("variance", "covariance"), ("covariance", "rate_variance")
        P = np.block([[np.diag(u[name]) for name in row] for row in blocks])
        own = np.sqrt((z[near] ** 2 - 1 + noise).clip(0)) / a
        variance = noise / a**2 + self._model.glint * path["fading"]
        x = plug_in.follow(np.append(u["mean"], u["rate"]), P, path["dt"], pattern, own, variance)
        u["mean"], u["rate"] = x.reshape(2, -1)
        u["apparent"] = u["mean"]

    def _over_noise(self, y: Array, probes: Probes) -> Array:
        """Return the amplitudes over the noise's, after learning that from the quiet probes."""
        floor, z = self._noise, np.sqrt(y) if self._power else abs(y)
        if largest(z) > 1e30 * (floor.amplitude or math.inf):
            raise ValueError("y is over 600 dB above the noise; they must be in the same units")
        if not floor.known:
            expected = known.footprints(self._paths, probes, self._arrays.live_axes).power
            factor = floor.learn(z, expected.sum(axis=0))
            known.rescale(self._paths, factor)
            self._undetected.usual *= factor
        return z / (floor.amplitude or 1.0)

    def _serve(self) -> None:
        """Point the data beam at the path that promises most, and say whether that is a track."""
        serving, amplitude, variance = self._best(), 0.0, 0.0
        self._aim = serving.aim
        if serving.path >= 0:
            a = self._paths["amplitude"][serving.path]
            amplitude, variance = float(a["mean"]), float(a["variance"])
        if self._channel is not None and self._channel.active:
            self._aim = self._arrays.widths(np.cos(self._channel.angles))
            amplitude = math.inf if self._channel.coasts else amplitude
        self._report(amplitude, variance, self._model)

    def _start(self, x0: ArrayLike, P0: ArrayLike | None) -> None:
        """Begin with the strongest path of `x0` known, and no other expected."""
        arrays, state = self._arrays, check.vector("x0", x0, np.size(x0))
        gains, angles = split_state(state, len(arrays.width))
        strongest = abs(gains).argmax()
        theta = check.angles("the angles in x0", angles[strongest])
        spread = np.full(len(arrays.sizes), 0.2)
        if P0 is not None:
            diagonal = check.covariance("P0", P0, state.size).diagonal()
            variances = split_state(diagonal, len(theta))[1]
            spread = arrays.widths(np.sqrt(variances[strongest]) * abs(np.sin(theta)))
        if self._channel is not None:
            self._channel.start(x0, P0)
        x = np.append(arrays.widths(np.cos(theta)), LEAST_USUAL)
        variances = np.append(spread.clip(0, 0.5), LEAST_USUAL) ** 2
        self._paths = known.with_newborn(self._paths, self._recent, x, variances, self._model)
        self._undetected.intensity[:] = self._undetected.births
        self._serve()

    @property
    def data_beam(self) -> Beams:
        """The beam pair for data: ``w`` of shape (M,) and ``f`` of shape (N,)."""
        beam, angles = self._arrays.steer(self._aim[None], self._arrays.sizes[None])
        return self._arrays.described(beam.w[0], beam.f[0], angles[0])

    @property
    def aoa(self) -> Array:
        """The serving path's angle of arrival in radians; two angles for a UPA."""
        return self._arrays.angles(self._direction()[0])[0]

    @property
    def aod(self) -> Array:
        """The serving path's angle of departure in radians; two angles for a UPA."""
        return self._arrays.angles(self._direction()[0])[1]

    @property
    def uncertainty(self) -> tuple[Array, Array]:
        """Standard deviations of `aoa` and `aod` in radians, up to π/2; that, if not tracking."""
        u, spread = self._direction()
        spread = np.where((self._arrays.width > 0) & (self.state == "tracking"), spread, np.inf)
        low, high = (np.arccos((u + s).clip(-1, 1)) for s in (spread, -spread))
        return self._arrays.by_end((high - low) / 2)

    @property
    def x(self) -> Array:
        """The serving path as ``[Re α, Im α, AoA, AoD]``; stale unless tracking.

        The phase is that of the last pilots, and means something only if they were coherent.
        """
        if self._channel is not None:
            return self._channel.x.copy()
        u, gain, (probes, y) = self._direction()[0], self._best().amplitude, self._last
        seen = self._arrays.gains(u[None], probes.w, probes.f)[0]
        phase = 0 if self._power else np.angle(np.vdot(seen, y))
        alpha = gain * (self._noise.amplitude or 1.0) * np.exp(1j * phase)
        return np.append([alpha.real, alpha.imag], np.arccos(u))

    @property
    def belief(self) -> Array:
        """The power, over the noise, that is expected from each direction; for plots.

        It has an axis for each array axis, receive axes first, with two cells for each antenna
        that evenly cover the cosines −1 to 1.
        """
        arrays = self._arrays
        grid = [(np.arange(0.5, 2 * n) / n - 1) * n * d for n, d, _ in arrays.axes[arrays.live]]
        power = self._undetected.power(grid)
        for path in self._paths:
            bells = map(_bell, grid, arrays.sizes, path["direction"])
            power += path["amplitude"]["apparent"] ** 2 * reduce(np.multiply.outer, bells)
        return power.reshape([2 * int(n) if n > 1 else 1 for n in arrays.axes[:, 0]])

    def _direction(self) -> tuple[Array, Array]:
        """The serving path's cosines, and their standard deviations."""
        arrays, k = self._arrays, self._best().path
        if self._channel is not None and self._channel.active:
            angles, variances = self._channel.angles, self._channel.variances
            return np.cos(angles), np.hypot(np.sqrt(variances) * np.sin(angles), variances / 2)
        direction, spread = self._aim, arrays.sizes
        if k >= 0:
            beliefs = self._paths["direction"][k, : len(spread)]
            direction, spread = beliefs["apparent"], np.sqrt(beliefs["apparent_variance"])
        u = arrays.visible(arrays.cosines(direction), arrays.width / 2)
        return u.clip(-1, 1), arrays.cosines(spread)


def _bell(line: Array, period: float, u: np.void) -> Array:
    """A Gaussian along one axis of a plot, at least a cell wide, whose sum is at most 1."""
    offsets = (line - u["mean"] + period / 2) % period - period / 2
    bell = np.exp(-(offsets**2) / (2 * u["variance"] + 0.2))
    return bell / max(bell.sum(), 1)


def _warn_of_decibels(y: Array, first: bool) -> None:
    """Real pilots may be amplitudes, but not if signed or whole, or if a `first` sweep is flat."""
    flat = first and len(y) >= 64 and np.quantile(y, 0.25) > 0.8 * np.median(y)  # Rayleigh: 0.64
    if flat or (len(y) >= 4 and y.any() and (y.min() < 0 or not (y % 1).any())):
        warnings.warn(
            "y looks like levels in dB, not like complex pilots; for levels, make the tracker "
            'with feedback="power" and pass 10**(y/10)',
            stacklevel=5,
        )
