"""The paper's protocol on a ray-traced channel."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.io.fingerprint import trace_fingerprint
from mmwfilter.kernels.draws import add_noise
from mmwfilter.models.arrays import ULA, Axis
from mmwfilter.models.measurement import evaluate
from mmwfilter.models.process import join_state, split_state
from mmwfilter.models.trace import Trace, propagation
from mmwfilter.simulation.scenario import Batch, Setting, paper_link

# A path continues as the ray of the next step that is nearest to it, counting the chords between
# their directions at both ends and 0.02 for each dB between their gains. Beyond this, it has ended.
_SAME_PATH = 0.7


@dataclass(frozen=True, kw_only=True)
class TraceScenario(Setting):
    """Tracking periods cut from a trace.

    Each period opens with an alignment: both beams point at the strongest path, and the channel
    is scaled so that its gain is 1. The filters track that one path, while pilots come from all
    of them. If the path ends within the period, those steps are left out and a new period opens.
    A trial is one draw of noise and of start errors for every period.

    Parameters
    ----------
    trace : Trace
    rx_axis, tx_axis : str or array_like
        As `ULA` takes them.
    keep_phase : bool
        Keep the tracked path's propagation phase. By default it is removed from the channel, as
        carrier recovery would.
    steps : int
        Steps in a period.
    **others
        As for `Scenario`, up to ``acquisition_pilots``. ``rho`` and the sigmas are what the filters
        assume.
    """

    trace: Trace = field()
    rx_axis: Axis = "x"
    tx_axis: Axis = "x"
    keep_phase: bool = False
    steps: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._periods:
            raise ValueError(
                f"no path of this trace ({len(self.trace)} steps) lasts for a period of "
                f"{self.steps} steps; choose fewer steps or another link"
            )

    def _follow(self, start: int) -> list[int]:
        """The strongest path at `start`, as its index in each step until it or the period ends."""
        trace = self.trace
        if not trace.gain[start].any():
            return []
        path = [int(np.abs(trace.gain[start]).argmax())]
        for k in range(start + 1, min(start + self.steps, len(trace))):
            with np.errstate(divide="ignore"):
                distance = 0.4 * np.abs(
                    np.log10(np.abs(trace.gain[k] / trace.gain[k - 1, path[-1]]))
                )
            for rays in (trace.arrival, trace.departure):
                distance += np.linalg.norm(rays[k] - rays[k - 1, path[-1]], axis=1)
            if distance.min() > _SAME_PATH:
                break
            path.append(int(distance.argmin()))
        return path

    @cached_property
    def _periods(self) -> list[Array]:
        """True states (steps, dim_x of all paths) of each period, the tracked path first."""
        rx, tx = ULA(self.rx, axis=self.rx_axis), ULA(self.tx, axis=self.tx_axis)
        gains, angles = split_state(self.trace.states(rx, tx), 2)
        periods, start = [], 0
        while start < len(self.trace):
            path = self._follow(start)
            if len(path) == self.steps:
                steps = np.arange(start, start + self.steps)[:, None]
                order = (np.array(path)[:, None] + np.arange(gains.shape[1])) % gains.shape[1]
                gain = gains[steps, order] / abs(gains[start, path[0]])
                if not self.keep_phase:
                    gain /= propagation(self.trace.delay[steps, order[:, :1]], self.trace.carrier)
                used = gain.any(axis=0)
                periods.append(join_state(gain[:, used], angles[steps, order][:, used]))
            start += max(1, len(path))
        return periods

    def draw(self, trials: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Draw `trials` trials, as one batch for each period."""
        for period in self._periods:
            truth = np.ascontiguousarray(period)
            ends = truth[[0, -1], None, :: truth.shape[1] // 4]
            channel, pilot = paper_link(self, *ends[0, 0, 2:])
            zs = np.tile(evaluate(pilot, truth, slopes=False)[0], (trials, 1, 1))
            add_noise(rng, zs.ravel(), np.sqrt(pilot.R[0, 0]))
            yield self._batch(channel, pilot, truth[None], ends, zs, rng)

    def parameters(self) -> dict[str, object]:
        """Everything that defines the scenario, with a hash for the trace."""
        return super().parameters() | {
            "trace": trace_fingerprint([self.trace], length=16).exact,
            "rx_axis": np.asarray(self.rx_axis).tolist(),
            "tx_axis": np.asarray(self.tx_axis).tolist(),
            "carrier": self.trace.carrier,
            "trace_steps": len(self.trace),
            "periods": len(self._periods),
        }
