"""The closed-loop tracker for radios that report complex pilots."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.table import causal_names
from mmwfilter.kernels.small import largest
from mmwfilter.models.arrays import AntennaArray
from mmwfilter.models.process import ChannelProcess
from mmwfilter.tracking.acquisition import Path, find_paths, fit, threshold
from mmwfilter.tracking.gain_free import GainFreeFollower
from mmwfilter.tracking.known_channel import KnownChannelFollower
from mmwfilter.tracking.probing import Beams, Heard, Link
from mmwfilter.tracking.scout import MEMORY, Scout
from mmwfilter.tracking.slots import SlotTracker

_HYSTERESIS = 1.5  # how much stronger, in power, another path must be
_LEAD = 0.5  # a spare pilot with this share of the tracked level is looked into
_REGAIN = 0.15  # after a loss, a path with this share of a known level spares the full sweep
_WAIT, _PILOTS_PER_WAIT = 32, 8  # slots after a sweep in vain: at least, and by the sweep's size
_SPARE_PILOTS, _KEEN_PILOTS = 3, 6  # in an ordinary slot, and while a stronger path is missed
_BORROW = 4  # with no spare pilot, every so many slots go to a stronger path that is missed
_IDLE_PILOTS = 3  # at most, in a slot between those sweeps


class BeamTracker(SlotTracker):
    """Finds the strongest path, keeps the data beam on it, and finds it again after a loss.

    Each slot is ``predict()``, ``beams = probe_beams()``, ``update(y)``, after which `data_beam`
    is ready. The number of beams varies from slot to slot: a full sweep has M·N.

    Parameters
    ----------
    rx, tx : ULA or UPA
        Arrays of M and N elements, with their phase shifters or codebooks.
    noise_var : float
        Variance of a pilot's complex noise, in the units of |y|².
    probes : int, optional
        Pilots in each slot while tracking. By default it varies: two per axis and three that look
        for other paths, and more for a while after a fast turn or the loss of a stronger path.
    filter : {"ekf", "ukf", "lms", "nlms", "particle"}
    channel : ChannelProcess, optional
        The channel's law, if its gain turns slowly. Without it, the gain is unknown in every slot
        and the angles carry rates.
    x0 : array_like, optional
        A start ``[Re α, Im α, AoA, AoD]`` in radians, which spares the first sweep.
    P0 : array_like, optional
        Its covariance.
    **options
        For the filter, as in `make_filter`.

    Attributes
    ----------
    state : {"acquiring", "tracking", "lost"}
    pilots_spent : int
        Pilots asked for so far, missed ones included.
    """

    def __init__(
        self,
        rx: AntennaArray,
        tx: AntennaArray,
        noise_var: float,
        *,
        probes: int | None = None,
        filter: str = "ekf",
        channel: ChannelProcess | None = None,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        link = self._link = Link(rx, tx)
        self._scale = check.positive("noise_var", noise_var) ** 0.5
        self._probes = None if probes is None else check.count("probes", probes, high=1024)
        check.choice("closed-loop filter", filter, causal_names())
        self._follower = (
            GainFreeFollower(link, probes, filter, options)
            if channel is None
            else KnownChannelFollower(link, probes, filter, options, channel, noise_var)
        )
        self._scout, self._cross = Scout(link), link.pairs(0.5)
        self._lead: Array | None = None  # a direction to look into
        self._guess: Array | None = None  # where to point while there is no track
        self._searching, self._wait, self._failures = False, 0, 0
        self._age, self._held, self._held_level = 0, self._follower.u, 0.0
        if x0 is not None:
            self._follower.start(x0, P0)
            self.state, self._held = "tracking", self._follower.u
        elif P0 is not None:
            raise ValueError("P0 is the covariance of x0, so give x0 too")

    def probe_beams(self) -> Beams:
        """Return the beam pairs to sound in this slot."""
        return self._probe()

    def update(self, y: ArrayLike | None) -> None:
        """Close the slot with what the radio heard.

        Parameters
        ----------
        y : array_like of complex, shape (pilots,), or None
            ``y[p] = w[p]ᴴ H f[p] + noise``, phase-coherent within the slot. None, as the whole or
            as an entry, is a missed pilot; so is a masked entry.
        """
        self._close("y", y, complex)

    @property
    def data_beam(self) -> Beams:
        """The beam pair for data: ``w`` of shape (M,) and ``f`` of shape (N,)."""
        return self._link.beams(self._link.visible(self._direction))

    @property
    def aoa(self) -> Any:
        """The tracked path's angle of arrival in radians; two angles for a UPA."""
        return self._link.angles(self._direction.clip(-1, 1))[0]

    @property
    def aod(self) -> Any:
        """The tracked path's angle of departure in radians; two angles for a UPA."""
        return self._link.angles(self._direction.clip(-1, 1))[1]

    @property
    def uncertainty(self) -> tuple[Any, Any]:
        """Standard deviations of `aoa` and `aod` in radians, up to π/2; that, if not tracking."""
        spread = self._follower.spread() if self.state == "tracking" else np.inf
        u = self._direction.clip(-1, 1)
        spread = np.where(self._link.width > 0, spread, np.inf)
        low, high = (self._link.angles((u + s).clip(-1, 1)) for s in (spread, -spread))
        return (high[0] - low[0]) / 2, (high[1] - low[1]) / 2

    @property
    def x(self) -> Array:
        """The filter's estimate as ``[Re α, Im α, AoA, AoD]``; stale unless tracking."""
        return self._follower.state(self._scale)

    @property
    def _direction(self) -> Array:
        return self._follower.u if self._guess is None else self._guess

    def _advance(self) -> None:
        self._age += 1
        self._scout.slot += 1
        if self.state == "tracking":
            self._follower.predict()
        else:
            self._wait -= 1

    def _plan(self) -> tuple[Beams, int]:
        """Choose the slot's directions, and the method that will hear them."""
        link, follower, scout = self._link, self._follower, self._scout
        if self.state == "tracking":
            parts = [follower.aim()]
            no_room = len(parts[0]) == self._probes
            if no_room and (
                self._lead is not None
                or (scout.slot % _BORROW == 0 and scout.missed(follower.level))
            ):
                parts = [link.grid[:0]]
            self._own, self._listener = len(parts[0]), self._track
            if spare := self._spare():
                if self._lead is None:
                    parts.append(scout.take(spare, follower.level))
                elif spare < len(self._cross):
                    parts.append(np.tile(self._lead, (spare, 1)))
                else:
                    parts.append(self._lead + np.resize(self._cross, (spare, len(link.width))))
        elif self._searching:
            parts = [self._held + self._cross, link.fan(self._held, 0), link.fan(self._held, 1)]
            for path in scout.known:
                fans = [link.fan(path.u, end) for end in scout.turned(path)]
                parts += fans if len(fans) == 1 else [path.u + self._cross]
            self._listener = self._search
        elif self._lead is not None:
            parts, self._listener = [self._lead + self._cross, self._lead[None]], self._confirm
        elif self._wait <= 0:
            parts, self._listener = [link.grid], self._sweep
        else:
            parts, self._listener = (
                [scout.take(min(self._probes or _IDLE_PILOTS, _IDLE_PILOTS), 0)],
                self._idle,
            )
        self._cosines = link.visible(np.concatenate(parts))
        return link.beams(self._cosines), len(self._cosines)

    def _spare(self) -> int:
        """The pilots of this slot that look beyond the tracked path."""
        if self._probes is not None:
            return self._probes - self._own
        if self._lead is not None:
            return len(self._cross)
        return _KEEN_PILOTS if self._scout.keen(self._follower.level) else _SPARE_PILOTS

    def _hear(self, y: Array, present: Array | None) -> None:
        cosines = self._cosines if present is None else self._cosines[present]
        if largest(y) > 1e30 * self._scale:
            raise ValueError("y is over 600 dB above noise_var; they must be in the same units")
        if present is not None and self.state == "tracking":
            self._own = int(present[: self._own].sum())
        self._listener(self._link.heard(y / self._scale, cosines))

    def _track(self, heard: Heard) -> None:
        link, follower = self._link, self._follower
        level = follower.level
        if self._own and not follower.update(heard.take(slice(self._own))):
            self.state, self._searching, self._lead = "lost", True, None
            other = self._scout.fallback(2 * abs(follower.gain) ** 2)
            self._guess, self._held_level = follower.u if other is None else other, level
            return
        if follower.sure:
            self._scout.follow(link.offset(follower.u, self._held))
            self._held, self._age = follower.u, 0
        lead, self._lead = self._lead, None
        loudest = largest(heard.y[self._own :]) ** 2
        if loudest > (_LEAD * follower.level if lead is None else 0):
            self._weigh(heard.take(slice(self._own, None)), lead)

    def _weigh(self, spare: Heard, lead: Array | None) -> None:
        """Judge what the spare pilots heard: note it, look into it, or switch to it."""
        link, follower = self._link, self._follower
        spare = spare._replace(y=spare.y - follower.gain * link.gains(follower.u, spare))
        if lead is None:
            powers = abs(spare.y) ** 2
            u, power = spare.cosines[powers.argmax()], powers.max()
            known = self._scout.recall(u)
            needed = max(threshold(1), follower.level * (1.0 if known else _LEAD))
            if power < needed or abs(link.offset(u, follower.u)).max() < 1:
                return
            if power < 2 * _HYSTERESIS * max(follower.level, threshold(1)):
                self._lead = u
                return
            path = Path(u, spare.y[powers.argmax()], power)  # plainly stronger: go at once
        else:
            path = fit(link, spare, lead, 1.0 + follower.level)
        if path.energy < threshold(4) or abs(link.offset(path.u, follower.u)).max() < 1:
            return
        if path.level > _HYSTERESIS * max(follower.level, abs(follower.gain) ** 2):
            self._scout.remember(follower.u, follower.level)
            self._lock([path], None)
        else:
            self._scout.remember(path.u, path.level)

    def _lock(self, paths: list[Path], rate: Array | None) -> None:
        self._scout.forget(paths[0].u)
        for path in paths[:0:-1]:
            if path.level > threshold(1):  # or it is only a side lobe's leftover
                self._scout.remember(path.u, path.level)
        self._follower.seed(paths, rate)
        self.state, self._held, self._age = "tracking", self._follower.u, 0
        self._guess, self._lead = None, None

    def _search(self, heard: Heard) -> None:
        """After a loss, take up the same path, moved, or one that was known. Or else sweep."""
        link, scout = self._link, self._scout
        paths = find_paths(link, heard, MEMORY)
        best, self._searching, self._wait = paths[0], False, 0
        moved = link.offset(best.u, self._held)
        same = min(abs(moved[end]).max() for end in link.ends) < 1 and not scout.recall(best.u)
        as_good = any(best.level > _REGAIN * path.level for path in scout.known)
        scout.remember(self._held, self._held_level, silent=True)
        if best.energy < threshold(len(heard.y)):
            return
        if same and best.level > _REGAIN * self._held_level:
            scout.follow(moved)
            self._lock(paths, moved / self._age if abs(moved).max() < 3 * self._age else None)
        elif as_good:
            self._lock(paths, None)
        else:
            self._guess = best.u

    def _sweep(self, heard: Heard) -> None:
        paths = find_paths(self._link, heard, MEMORY)
        if paths[0].energy > threshold(len(heard.y)):
            self._failures = 0
            return self._lock(paths, None)
        self._guess, self._failures = paths[0].u, min(self._failures + 1, 2)
        self._wait = self._failures * max(_WAIT, len(self._link.grid) // _PILOTS_PER_WAIT)

    def _idle(self, heard: Heard) -> None:
        if abs(heard.y).max() ** 2 > threshold(1):
            self._lead = self._guess = heard.cosines[abs(heard.y).argmax()]

    def _confirm(self, heard: Heard) -> None:
        paths, self._lead = find_paths(self._link, heard, 1), None
        if paths[0].energy > threshold(len(heard.y)):
            self._lock(paths, None)
