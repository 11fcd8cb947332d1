"""How a direction moves between slots, for all trackers. See docs/equations.md."""

import math
from typing import TypeVar

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.tracking.parameters import Model

Value = TypeVar("Value", float, Array)

_FASTEST = 1.0  # variance that the rate gains in a slot at most, in squared widths


def constant_velocity(dt: float) -> tuple[Array, Array]:
    """Equation (1): F and Q, each (2, 2), for one axis's (position, rate) over `dt` slots.

    The acceleration is white noise, and Q is for a rate whose variance grows by 1 per slot. Two
    steps of dt/2 give the same prediction as one of dt.
    """
    return np.array([[1.0, dt], [0.0, 1.0]]), np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])


def learn_acceleration(variance: Value, turn: Value, dt: float, model: Model) -> Value:
    """Equation (1): the `variance` that a rate gains per slot, after a change of `turn`."""
    variance = (1 - model.learning_rate) ** dt * variance + model.learning_rate * turn * turn
    return np.minimum(np.maximum(variance, model.acceleration**2), _FASTEST)


def event_chance(dt: float, lifetime: float) -> float:
    """Return the chance of an event within `dt` slots, if one comes every `lifetime` on average."""
    return -math.expm1(-dt / lifetime)
