"""The order of calls within a slot, which all trackers keep."""

import copy
import math
from abc import ABC, abstractmethod
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.tracking.parameters import Model

Request = TypeVar("Request")

MAX_GAP = 1e12  # slots


class SlotTracker(ABC, Generic[Request]):
    """A slot is ``predict()``, ``probe_beams()``, ``update(...)``.

    Attributes
    ----------
    state : {"acquiring", "tracking", "lost"}
    pilots_spent : int
        Pilots asked for so far, missed ones included.
    """

    def __init__(self) -> None:
        self.state, self.pilots_spent = "acquiring", 0
        self._open, self._asked = False, 0
        self._unmeasured = 0.0  # slots since the last reading
        self._request: Request | None = None

    def __copy__(self) -> Self:
        return copy.deepcopy(self)

    @abstractmethod
    def _advance(self, dt: float) -> None:
        """Predict `dt` slots ahead."""

    @abstractmethod
    def _plan(self) -> tuple[Request, int]:
        """Return the probes of this slot, and their number."""

    def _hear(self, values: Array, present: Array | None, /) -> None:
        """Take in the readings of the probes that are `present`; None if none was missed."""
        raise NotImplementedError  # only `_close` needs it

    def predict(self, dt: float = 1.0) -> None:
        """Open the next slot.

        Parameters
        ----------
        dt : float
            The time since the last slot, in slots. It may be a fraction, or 0.
        """
        if self._open:
            raise RuntimeError(
                "predict was called twice; end the slot with update, or update(None)"
            )
        if not (type(dt) is float and 0 <= dt <= MAX_GAP):
            dt = check.number("dt", dt, 0, MAX_GAP)
        self._advance(dt)
        self._open, self._unmeasured = True, self._unmeasured + dt

    def _probe(self) -> Request:
        if not self._open:
            raise RuntimeError("call predict before probe_beams")
        if self._request is None:
            self._request, self._asked = self._plan()
        return self._request

    def _report(self, amplitude: float, variance: float, model: Model) -> None:
        """Equation (14): set `state` by the serving path's amplitude over the noise.

        That must clear the threshold by half a deviation, and the path must be likely to live.
        """
        alive = math.exp(-self._unmeasured / model.lifetime) > 0.5
        clear = alive and amplitude - math.sqrt(variance) / 2 > model.threshold
        if clear or self.state == "tracking":
            self.state = "tracking" if clear else "lost"

    def _close_powers(self, name: str, given: ArrayLike | None) -> None:
        """Close the slot with powers, of which NaN is, like 0, a beam too weak to report."""
        values = np.asarray(given)
        if values.dtype.kind in "fO" and (silent := values != values).any():
            given = np.ma.array(np.where(silent, 0.0, values), mask=np.ma.getmask(given))  # type: ignore[arg-type]
        self._close(name, given, float, low=0.0)

    def _close(
        self, name: str, given: ArrayLike | None, dtype: type, low: float | None = None
    ) -> None:
        if not self._open or (self._request is None and given is not None):
            raise RuntimeError("call predict and probe_beams before update")
        if given is not None:
            values, heard = self._checked(name, given, dtype)
            if low is not None and values.size and values.min() < low:
                raise ValueError(f"{name} must be linear, not in dB, but holds {values.min():g}")
            if values.size:
                self._hear(values, heard)
                self._unmeasured = 0.0
        self._end_slot()

    def _end_slot(self) -> None:
        self.pilots_spent += self._asked
        self._open, self._request, self._asked = False, None, 0

    def _checked(self, name: str, given: ArrayLike, dtype: type) -> tuple[Array, Array | None]:
        values, heard = np.asarray(given), None
        if values.size != self._asked or values.size not in (1, *values.shape):
            raise ValueError(
                f"{name} must have {self._asked} values, one for each beam that probe_beams "
                f"asked for in this slot; got shape {values.shape}"
            )
        if np.ma.is_masked(given) or values.dtype == object:
            heard = ~np.ma.getmaskarray(np.asanyarray(given)).ravel() & [
                v is not None for v in values.flat
            ]
        values = values.ravel() if heard is None else np.array(values.ravel()[heard].tolist())
        return check.finite(name, values, dtype=dtype), heard
