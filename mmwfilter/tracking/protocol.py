"""What a radio needs of a tracker, and what a tracker may know of the radio."""

from typing import Protocol

from mmwfilter._checks import Array
from mmwfilter.models.arrays import AntennaArray

PILOT_COST = 1 / 256  # a pilot's share of a slot, at which all trackers are tuned


class BeamPairs(Protocol):
    """Unit-norm weights, so that a pilot is ``w.conj() @ H @ f``."""

    @property
    def w(self) -> Array:
        """Receive weights, shape (pilots, M), or (M,) for the data beam."""

    @property
    def f(self) -> Array:
        """Transmit weights, shape (pilots, N), or (N,) for the data beam."""


class Tracker(Protocol):
    """The four calls of a slot, in their order."""

    def predict(self) -> None:
        """Open the next slot."""

    def probe_beams(self) -> BeamPairs:
        """Return the beam pairs to sound in this slot; there may be none."""

    def update(self, y: Array, /) -> None:
        """Close the slot with a complex pilot or a linear power for each pair, shape (pilots,)."""

    @property
    def data_beam(self) -> BeamPairs:
        """The beam pair for data."""


class Hardware(Protocol):
    """The part of a `Radio` that limits what a tracker can do."""

    @property
    def rx(self) -> AntennaArray:
        """The receive array."""

    @property
    def tx(self) -> AntennaArray:
        """The transmit array."""

    @property
    def feedback(self) -> str:
        """``"complex"`` or ``"power"``."""

    @property
    def random_phase(self) -> bool:
        """Whether each pilot has a phase of its own."""

    @property
    def max_probes(self) -> int | None:
        """The most pilots in one slot."""

    @property
    def pilot_cost(self) -> float:
        """The share of a slot that one pilot takes from data."""


def relative_cost(radio: Hardware) -> float:
    """Return a pilot's cost over `PILOT_COST`. Free pilots count as cheap, to bound their use."""
    return max(radio.pilot_cost / PILOT_COST, 1 / 64)
