"""The particle filter and smoother over many trials: how they draw, and the call of the kernel."""

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter._linalg import lower_root, regress
from mmwfilter.errors import DivergenceError
from mmwfilter.filters.run import Run, known_start
from mmwfilter.kernels.particles import Proposal, particle_trials

PARTICLES = 500

UNEXPLAINED = "no particle can explain the pilot; check the scale of z and R"


def split_start(P: Array, solved: int) -> tuple[Array, Array]:
    """Return the root (dim_x, sampled) of a first draw, and the covariance left in the gains."""
    sampled = len(P) - solved
    root = np.roll(lower_root(np.roll(P, -solved, (0, 1))), solved, 0)
    rest = root[:solved, sampled:]
    return np.ascontiguousarray(root[:, :sampled]), rest @ rest.T


def _walk(run: Run) -> Proposal:
    """Angles drawn as the process moves them."""
    m, n = 2 * run.channel.paths, run.channel.dim_x
    first, P_gains = split_start(known_start(run.P0), m)
    later = np.ascontiguousarray(np.sqrt(run.channel.Q)[:, m:])
    return Proposal(np.zeros((2, n, n)), np.array([first, later]), P_gains)


def _bridge(run: Run, steps: int, P_end: Array) -> Proposal:
    """Angles drawn from the Brownian bridge between the start and end estimates."""
    m, n, P0 = 2 * run.channel.paths, run.channel.dim_x, known_start(run.P0)
    angles, q = np.arange(m, n), run.channel.Q.diagonal()[m:]
    # Seen from step k, the end estimate is the angle plus noise of this variance.
    ahead = np.arange(steps - 1, -1, -1)[:, None] * q + P_end.diagonal()[m:]
    share = np.divide(q, q + ahead, out=np.zeros_like(ahead), where=q > 0)
    pull, root = np.zeros((steps, n, n)), np.zeros((steps, n, n - m))
    pull[1:, angles, angles] = share[1:]
    root[1:, angles, angles - m] = np.sqrt(q * (1 - share[1:]))
    pull[0, :, m:] = regress(P0[:, m:], P0[m:, m:] + np.diag(ahead[0]))
    root[0], P_gains = split_start(P0 - pull[0] @ P0, m)
    return Proposal(pull, root, P_gains)


def run_particles(
    run: Run, out: Array, particles: int = PARTICLES, seed: Seed = 0, smooth: bool = False
) -> None:
    """Fill `out` (trials, steps, dim_x) with the particle filter's or smoother's estimates."""
    steps, channel = out.shape[1], run.channel
    m, kept = 2 * channel.paths, steps if smooth else 1
    check.count("particles", particles, 2)
    check.fits(f"a run of {particles} particles", kept * particles * (channel.dim_x + m * m))
    if smooth and run.x_end is not None:
        P_end = known_start(run.P0) if run.P_end is None else run.P_end
        x_end, r_end = run.x_end, np.maximum(P_end.diagonal()[:m], 1e-12 * np.max(channel.power))
        proposal = _bridge(run, steps, P_end)
    else:
        x_end, r_end, proposal = run.x0, np.empty(0), _walk(run)
    rng, f, Q = check.generator(seed), channel.F.diagonal().copy(), channel.Q
    particle_trials(
        rng, run.for_kernel, run.x0, x_end, proposal, f, Q, r_end, particles, smooth, out
    )
    if not np.isfinite(out).all():
        raise DivergenceError(UNEXPLAINED)
