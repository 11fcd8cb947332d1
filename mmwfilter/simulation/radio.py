"""The radio between a trace and a tracker."""

import math
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter.models.arrays import ULA, AntennaArray, Axis
from mmwfilter.models.trace import Trace
from mmwfilter.simulation.episode import Episode
from mmwfilter.simulation.propagation import Propagation
from mmwfilter.tracking.probing import Link
from mmwfilter.tracking.protocol import PILOT_COST, BeamPairs, Tracker

_USUAL_PHASE_ERROR = 0.8  # radians: beyond this, each array loses half of its gain


@dataclass(frozen=True, eq=False)
class Radio:
    """What a tracker measures of a trace, and what it may ask for. A slot is one step of the trace.

    Parameters
    ----------
    rx, tx : ULA or UPA
        By default ``ULA(16)``. All weights are rounded to their phase shifters or codebooks.
    snr_db : float
        SNR of the ideal pair of steered beams, as its median over the steps that have a path.
    feedback : {"complex", "power"}
        A tracker gets each pilot as a complex number, at the carrier, or as a linear power.
    bandwidth : float
        Hertz. Above 0, every power is the mean of 8 tones across the band, each with its own noise.
    report_step_db : float
        Power reports are rounded to this step; 0 leaves them exact.
    random_phase : bool
        Give each pilot a phase of its own.
    gain_error_db, phase_error : float
        Standard deviations of each element's gain, and of its phase in radians. The errors are
        drawn once for a link, and trackers are not told them.
    rx_facing, tx_facing : str or array_like of shape (3,), optional
        Give that end the element of 3GPP TR 38.901, looking this way, such as ``"-y"``.
        Without it, elements are isotropic.
    delay : int
        Slots until a data beam takes effect.
    max_probes : int, optional
        The most pilots in one slot.
    pilot_cost : float
        The share of a slot that one pilot takes from data. The default is that of 5G NR's sweep,
        which has 64 beams in 5 ms of every 20.
    """

    rx: AntennaArray = field(default_factory=lambda: ULA(16))
    tx: AntennaArray = field(default_factory=lambda: ULA(16))
    _: KW_ONLY
    snr_db: float = 20.0
    feedback: str = "complex"
    bandwidth: float = 0.0
    report_step_db: float = 1.0
    random_phase: bool = False
    gain_error_db: float = 0.0
    phase_error: float = 0.0
    rx_facing: Axis | None = None
    tx_facing: Axis | None = None
    delay: int = 0
    max_probes: int | None = None
    pilot_cost: float = PILOT_COST

    def __post_init__(self) -> None:
        Link(self.rx, self.tx)
        check.choice("feedback", self.feedback, ("complex", "power"))
        limits = {"snr_db": (-100, 200), "report_step_db": (0, 20), "gain_error_db": (0, 20)}
        limits |= {"pilot_cost": (0, 1)}
        plain = vars(self)  # Python's own types, which JSON takes
        for name in (*limits, "bandwidth", "phase_error"):
            plain[name] = check.number(name, plain[name], *limits.get(name, (0, math.inf)))
        if self.phase_error > _USUAL_PHASE_ERROR:
            check.angles("phase_error", self.phase_error)
            warnings.warn(
                f"a phase_error of {self.phase_error:g} radians is "
                f"{math.degrees(self.phase_error):.0f} degrees, which takes half of each array's "
                "gain or more; if you meant degrees, use np.radians",
                stacklevel=3,
            )
        plain["random_phase"] = bool(self.random_phase)
        plain["delay"] = check.count("delay", self.delay, 0)
        if self.max_probes is not None:
            plain["max_probes"] = check.count("max_probes", self.max_probes)
        for name in ("rx_facing", "tx_facing"):
            if plain[name] is not None:
                try:
                    plain[name] = tuple(ULA(1, axis=plain[name]).directions[0].tolist())
                except ValueError as error:
                    raise ValueError(f"{name}: {error}") from None

    def connect(self, trace: Trace, seed: Seed = 0) -> "Connection":
        """Put the radio on a trace.

        Parameters
        ----------
        trace : Trace
        seed : int or numpy.random.Generator
            For the elements' errors and the noise.

        Returns
        -------
        Connection
        """
        return Connection(self, trace, seed)


class Connection:
    """A `Radio` on one trace, as `Radio.connect` makes it.

    Every run meets the same elements and the same stream of noise.

    Attributes
    ----------
    radio : Radio
    noise_var : float
        The noise power in one pilot.
    ideal_snr : ndarray, shape (slots,)
        Of the best pair of steered beams, on arrays without errors or rounding; linear.
    ideal_u : ndarray, shape (slots, A)
        That pair's cosines, receive axes first; 0 on an axis of one antenna, as trackers have it.
    path_snr : ndarray, shape (slots, paths)
    path_u : ndarray, shape (slots, paths, A)
        The same for each path alone.
    """

    def __init__(self, radio: Radio, trace: Trace, seed: Seed) -> None:
        if not isinstance(trace, Trace):
            raise ValueError(f"expected a Trace, such as read_trace returns, got {trace!r:.60}")
        self.radio, self._propagation = radio, Propagation(radio, trace)
        rng = check.generator(seed)
        self._noise_seed, self._errors = int(rng.integers(2**63)), []
        for array in (radio.rx, radio.tx):
            gain, phase = rng.standard_normal((2, array.size))
            error = 10 ** (gain * radio.gain_error_db / 20) * np.exp(1j * phase * radio.phase_error)
            self._errors.append(error / np.sqrt(np.mean(abs(error) ** 2)))

        ideal, self.ideal_u = self._propagation.ideal()
        if not ideal.any():
            raise ValueError("this link has no path in any step")
        self.noise_var = float(np.median(ideal[ideal > 0]) / 10 ** (radio.snr_db / 10))
        self.ideal_snr = ideal / self.noise_var
        self.path_u = self._propagation.u
        self.path_snr = abs(self._propagation.gain) ** 2 / self.noise_var

    def start(self, seed: Seed = None, name: str = "tracker") -> Episode:
        """Begin a pass over the link that the caller steps, slot by slot.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            For other noise than that which `run` meets.
        name : str
            What errors call the method that chooses the beams.

        Returns
        -------
        Episode
        """
        rng = check.generator(self._noise_seed if seed is None else seed)
        return Episode(self.radio, self._propagation, self._errors, self.noise_var, rng, name)

    def run(
        self,
        tracker: Tracker,
        name: str = "tracker",
        watch: Callable[[int, BeamPairs], None] | None = None,
    ) -> tuple[Array, Array]:
        """Run a tracker through the trace.

        Parameters
        ----------
        tracker : Tracker
            With ``predict()``, ``probe_beams()``, ``update(y)`` and ``data_beam``.
        name : str
            What errors call it.
        watch : callable, optional
            Called at the end of each slot, with its number and its probes.

        Returns
        -------
        snr, pilots : ndarray, shape (slots,)
            The data beam's linear SNR, which is 0 until the first takes effect, and the pilots.
        """
        for call in ("predict", "probe_beams", "update"):
            if not callable(getattr(tracker, call, None)):
                raise ValueError(f"{name!r} must have the method {call}; got {tracker!r:.60}")
        episode = self.start(name=name)
        while not episode.done:
            tracker.predict()
            probes = tracker.probe_beams()
            tracker.update(episode.probe(probes))
            episode.transmit(tracker.data_beam)
            if watch:
                watch(episode.slot - 1, probes)
        return episode.snr, episode.pilots


def described(radio: Radio) -> dict[str, object]:
    """Return a radio's fields as plain data."""
    return vars(radio) | {"rx": repr(radio.rx), "tx": repr(radio.tx)}
