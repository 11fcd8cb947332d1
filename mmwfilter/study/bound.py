"""The posterior Cramér-Rao bound."""

import numpy as np
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.models.measurement import evaluate
from mmwfilter.models.statespace import StateSpaceModel


def total_information(model: StateSpaceModel, xs: Array) -> Array:
    """Return Σ JᵀR⁻¹J over the trials of `xs` (trials, steps, dim_x), for each step."""
    trials, steps, n = xs.shape
    check.fits("the bound", steps * n * max(n, trials * model.dim_z))
    try:
        whiten = np.linalg.inv(np.linalg.cholesky(model.measurement.R))
    except np.linalg.LinAlgError:
        raise ValueError("the bound needs measurement noise above zero") from None
    by_step = np.ascontiguousarray(xs.swapaxes(0, 1)).reshape(-1, n)
    Js = evaluate(model.measurement, by_step, slopes=True)[1]
    rows = (whiten @ Js).reshape(steps, -1, n)
    return rows.swapaxes(1, 2) @ rows


def propagate_bound(model: StateSpaceModel, information: Array, P0: Array) -> Array:
    """Return the bound for the mean `information` (steps, dim_x, dim_x) of each step."""
    F, Q, P = model.channel.F, model.channel.Q, P0
    bounds = np.empty_like(information)
    for k, gained in enumerate(information):
        bounds[k] = np.linalg.solve(np.eye(len(P)) + P @ gained, P)  # holds for a singular P too
        P = F @ bounds[k] @ F.T + Q
    return bounds


def cramer_rao_bound(model: StateSpaceModel, xs: ArrayLike, P0: ArrayLike) -> Array:
    """Return the posterior Cramér-Rao bound on the error covariance of any causal filter.

    B⁻¹ ← (FBFᵀ + Q)⁻¹ + E[JᵀR⁻¹J], with the expectation over trials. Step 1 is an update only.

    Parameters
    ----------
    model : StateSpaceModel
    xs : array_like, shape (trials, steps, dim_x)
        True states, as ``model.simulate`` draws them.
    P0 : array_like, shape (dim_x, dim_x)
        Covariance of the start's error; it may be 0.

    Returns
    -------
    ndarray, shape (steps, dim_x, dim_x)
        Angles in rad².
    """
    states = check.finite("xs", xs)
    if states.ndim != 3 or states.shape[2] != model.dim_x or not states.size:
        raise ValueError(f"xs must have shape (trials, steps, {model.dim_x}), got {states.shape}")
    information = total_information(model, states) / len(states)
    return propagate_bound(model, information, check.covariance("P0", P0, model.dim_x))
