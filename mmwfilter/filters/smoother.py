"""What every smoother shares: the memory of one tracking period."""

import copy
import warnings
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.base import BaseFilter, Spread
from mmwfilter.filters.noise import as_covariance
from mmwfilter.models.process import checked_states
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.protocols import Process

Item = TypeVar("Item")


class History(Generic[Item]):
    """A list that `plus` extends in constant time, leaving the original as it was.

    So a failed call is undone by keeping the old one, and ``Saver`` copies it for free.
    """

    def __init__(self, items: list[Item] | None = None) -> None:
        self._items = [] if items is None else items
        self._length = len(self._items)

    def plus(self, item: Item) -> "History[Item]":
        """Return this history with one more item."""
        items = self._items if len(self._items) == self._length else self.items()
        items.append(item)
        return History(items)

    def items(self) -> list[Item]:
        """Return the items as a list."""
        return self._items[: self._length]

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


class Move(NamedTuple):
    """One predict: x ← Fx + control. Only BiLMS needs the control; RTS has it in `x_prior`."""

    F: Array
    control: Array | None


class Step(NamedTuple):
    """One update: the predicts that led up to it, and the flat estimates before and after it."""

    moves: list[Move]
    x_prior: Array
    P_prior: Array | None
    x: Array
    P: Array | None


def end_covariance(P_end: ArrayLike, x_end: object, dim_x: int) -> Array:
    """Return a user's `P_end`, checked, with a warning if there is no estimate for it to weigh."""
    if x_end is None:
        warnings.warn(
            "P_end is the covariance of x_end, and has no effect without it", stacklevel=3
        )
    return check.covariance("P_end", P_end, dim_x)


class BaseSmoother(BaseFilter, Generic[Item]):
    """A filter that remembers its period. List it before the filter among the base classes.

    A subclass supplies `_smooth`. If that needs more than the steps, ``update`` adds a note.
    """

    _channel: Process | None = None
    _P0: Array | None = None

    def _attach(self, model: StateSpaceModel, x0: Array, P0: Array | None) -> Self:
        self._channel, self._P0 = model.channel, copy.copy(P0)
        return super()._attach(model, x0, P0)

    def _settle(self) -> None:
        super()._settle()
        self._steps, self._moves, self._notes = History[Step](), History[Move](), History[Item]()

    def _predicted(self, x: Array, P: Array | None, F: Array, control: Array | None) -> None:
        super()._predicted(x, P, F, control)
        self._moves = self._moves.plus(Move(F.copy(), control))

    def _updated(
        self, x: Array, P: Array | None, z: Array, missed: Array | None, y: Array, S: Spread
    ) -> None:
        P_prior = None if self.P is None else as_covariance("P", self.P, self.dim_x).copy()
        step = Step(
            self._moves.items(), self._state().flatten(), P_prior, x.flatten(), copy.copy(P)
        )
        super()._updated(x, P, z, missed, y, S)
        self._steps, self._moves = self._steps.plus(step), History()

    def _smooth(self, steps: list[Step], x_end: Array | None, P_end: Array | None) -> Array:
        raise NotImplementedError

    def smooth(self, x_end: ArrayLike | None = None, P_end: ArrayLike | None = None) -> Array:
        """Estimate every step of the period anew. The filter itself is left as it is.

        Parameters
        ----------
        x_end : array_like, shape (dim_x,), optional
            An outside estimate of the last updated step, such as the next beam alignment.
        P_end : array_like, shape (dim_x, dim_x), optional
            Its error covariance; by default the P that the period began with. BiLMS needs none.

        Returns
        -------
        ndarray, shape (steps, dim_x)
            One row for each call of ``update``, so call that with None for a missed pilot.
        """
        steps = self._steps.items()
        if not steps:
            raise RuntimeError("there is nothing to smooth: call update first")
        end = None if x_end is None else self._checked("x_end", x_end)
        if P_end is not None:
            return self._smooth(steps, end, end_covariance(P_end, x_end, self.dim_x))
        return self._smooth(steps, end, steps[0].P_prior if self._P0 is None else self._P0)

    def reset(self, x: ArrayLike, P: ArrayLike | None = None) -> None:
        """Forget the period and open the next one.

        Parameters
        ----------
        x : array_like, shape (dim_x,) or (dim_x, 1)
        P : array_like, shape (dim_x, dim_x), optional
            By default the P0 given to `make_filter`; else P stays.
        """
        start = self._checked("x", x).reshape(np.shape(x)).copy()
        if P is not None:
            self._P0 = check.covariance("P", P, self.dim_x)
        self.x, self.P = start, self.P if self._P0 is None else self._P0.copy()
        self._settle()

    def _checked(self, name: str, x: ArrayLike) -> Array:
        state = check.vector(name, x, self.dim_x)
        return state if self._channel is None else checked_states(self._channel, name, state)
