"""The step sizes of the LMS family: their defaults, and the sign that they are too large."""

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.linearised import blame
from mmwfilter.kernels.kalman import TINY
from mmwfilter.kernels.lms import is_sound
from mmwfilter.models.process import ChannelProcess, state_blocks
from mmwfilter.protocols import Process

PAPER_MU = (0.1, 1e-4)  # for the gains and for the angles

# NLMS's default 2μ, in steps of process noise: how far a gain and an angle may have strayed.
_MEMORY = (10.0, 1.0)


def checked_mu(mu: ArrayLike, dim_x: int) -> Array:
    """Return one step size for each state."""
    steps = check.finite("mu", mu)
    if steps.shape not in ((), (dim_x,)):
        raise ValueError(f"mu must be a number or have shape ({dim_x},), got {steps.shape}")
    if steps.min() < 0:
        raise ValueError(f"the step size mu must not be negative, got {steps.min():g}")
    return np.full(dim_x, steps)


def lms_mu(channel: Process, axes: Array | None, pilots: int, mu: ArrayLike | None) -> Array:
    """Return step sizes from a full vector, a (gain, angle) pair, or by default the paper's.

    The default is shared out among a step's pilots, follows the channel's power, and shrinks
    for apertures beyond the paper's largest, 16 wavelengths. Otherwise it would diverge.
    """
    if isinstance(channel, ChannelProcess):
        if mu is None:
            shrink = 1.0 if axes is None else min(1.0, 16 / (axes[:, 0] * axes[:, 1]).max()) ** 2
            mu = np.array([1, shrink / np.max(channel.power)]) * PAPER_MU / max(1, pilots)
        if np.shape(mu) == (2,):
            gain, angle = check.finite("mu", mu)
            mu = state_blocks(channel, gain, angle, angle)  # delays stay where they are
    if mu is None:
        raise ValueError("LMS has no default step size for this model; give mu")
    return checked_mu(mu, channel.dim_x)


def nlms_mu(channel: Process, axes: Array | None, pilots: int, mu: ArrayLike | None) -> Array:
    """`lms_mu` for NLMS, whose default is a multiple of diag(Q)."""
    if mu is None:
        gain, angle = _MEMORY
        mu = np.diag(channel.Q) * gain / 2
        if isinstance(channel, ChannelProcess):
            mu = np.diag(channel.Q) * state_blocks(channel, gain, angle, angle, angle) / 2
    return lms_mu(channel, axes, pilots, mu)


def matched_mu(J: Array, steps: Array, noise_var: float) -> Array:
    """Return step sizes that suit one update's J, for states that walk with the variances `steps`.

    Each state gets the gain k of a settled Kalman filter for that state alone, k² = s(1 − k) with
    s = ‖Jᵢ‖²·steps/noise_var, so 2μ = k/‖Jᵢ‖². States that the pilots confuse share their gain,
    so that no step overshoots.
    """
    curvature = J.T @ J
    own = curvature.diagonal()
    reach = 2 * steps / (steps * own + np.sqrt(steps * own * (steps * own + 4 * noise_var)) + TINY)
    reach *= own > 0
    shared = np.sqrt(reach) * (np.abs(curvature) @ np.sqrt(reach))
    return reach / np.maximum(shared, 1.0) / 2


def diverged(mu: Array) -> DivergenceError:
    """Return the error that names the step sizes."""
    return DivergenceError(f"LMS diverged: the step size mu = {mu.tolist()} is too large")


def check_step(x: Array, x_next: Array, z: Array, e: Array, J: Array, mu: Array) -> None:
    """Raise if the step from `x` to `x_next`, with the diagonal matrix `mu`, diverges."""
    if x.ndim == 2:
        x, x_next, z, e = x.ravel(), x_next.ravel(), z.ravel(), e.ravel()
    if not is_sound(x, x_next, z, e, J):
        blame(x, e, J)
        raise diverged(mu.diagonal())
