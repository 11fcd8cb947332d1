"""How a direction moves between slots, for all trackers."""

import numpy as np

from mmwfilter._checks import Array


def constant_velocity(dt: float) -> tuple[Array, Array]:
    """Return F and Q, each (2, 2), for one axis with the state (position, rate) over `dt` slots.

    The acceleration is white noise, and Q is for a rate whose variance grows by 1 per slot. Two
    steps of dt/2 give the same prediction as one of dt.
    """
    return np.array([[1.0, dt], [0.0, 1.0]]), np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
