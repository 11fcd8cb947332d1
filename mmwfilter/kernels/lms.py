"""The LMS update, for one state and for many trials."""

from mmwfilter._checks import Array
from mmwfilter.kernels.lanes import (
    LANES,
    aligned,
    brief,
    fill,
    inner,
    kernel,
    load,
    store,
    thin,
    warm,
)
from mmwfilter.kernels.measure import measure, work_shape
from mmwfilter.kernels.pilots import Pilots, expect, hear, most_rows

PLAIN = -1.0  # the `floor` of an LMS that is not normalised

# A step that corrects more than twice the residual is unstable, but on a beam pattern that
# happens now and then and passes. Divergence is a step that overshoots a thousandfold, or an
# unstable one whose residual is already a million times the pilot.
_OVERSHOOT = 1e3
_RUNAWAY = 1e12

_SCRATCH = 28  # what `measure` needs for one lane and four axes


@inner
def lms_update(
    x: Array, z: Array, y: Array, J: Array, rows: int, mu: Array, floor: float, work: Array
) -> int:
    """Apply x += 2μ·scale·Jᵀ(z − h), and return a lane that diverged, or −1.

    `y` (dim_z, lanes) holds h on entry and z − h on exit. Of `work` (5, lanes), row 0 is left
    holding the scale: 1 for a `PLAIN` floor, else 1 / (floor + Σ 2μJ²).
    """
    dim_x, lanes = x.shape
    scale, gradient, descent, yy, zz = work[0], work[1], work[2], work[3], work[4]
    for b in range(lanes):
        scale[b], descent[b], yy[b], zz[b] = abs(floor), 0.0, 0.0, 0.0
    for row in range(rows):
        heard, error = z[row], y[row]
        for b in range(lanes):
            value, residual = heard[b], heard[b] - error[b]
            error[b] = residual
            yy[b] += residual * residual
            zz[b] += value * value
    if floor >= 0.0:
        for row in range(rows):
            for i in range(dim_x):
                step, slope = 2.0 * mu[i], J[row, i]
                for b in range(lanes):
                    scale[b] += step * slope[b] * slope[b]
        for b in range(lanes):
            scale[b] = 1.0 / scale[b] if scale[b] > 0.0 else 0.0
    for i in range(dim_x):
        fill(gradient, 0.0)
        for row in range(rows):
            slope, error = J[row, i], y[row]
            for b in range(lanes):
                gradient[b] += slope[b] * error[b]
        step, state = 2.0 * mu[i], x[i]
        for b in range(lanes):
            change = step * scale[b] * gradient[b]
            descent[b] += change * gradient[b]
            state[b] += change
    diverged = -1
    for b in range(lanes):
        limit = 2.0 if yy[b] > _RUNAWAY * zz[b] else _OVERSHOOT
        sound = (descent[b] <= limit * yy[b]) & (yy[b] < 1e300)  # false for NaN too
        diverged = max(diverged, -1 if sound else b)
    return diverged


def record_size(dim_x: int, dim_z: int) -> int:
    """Length of the record of one update: x, x again, z, y, J, the scale, and scratch."""
    return 2 * dim_x + 2 * dim_z + dim_z * dim_x + 5 + _SCRATCH


@thin
def _finish(x: Array, z: Array, mu: Array, floor: float, lane: Array, J: Array) -> bool:
    n, m = x.size, z.size
    for i in range(n):
        lane[i, 0] = x[i]
    for row in range(m):
        lane[2 * n + row, 0] = z[row]
    work = lane[2 * (n + m) + m * n :]
    diverged = lms_update(lane[:n], lane[2 * n :], lane[2 * n + m :], J, m, mu, floor, work)
    for i in range(n):
        lane[n + i, 0] = lane[i, 0]
    return diverged < 0


@brief
def lms_record(x: Array, z: Array, mu: Array, floor: float, record: Array) -> bool:
    """Update one state and tell if that was sound. `record` comes with J, and h in place of y."""
    n, m = x.size, z.size
    J = record[2 * (n + m) : 2 * (n + m) + m * n].reshape(m, n, 1)
    return _finish(x, z, mu, floor, record.reshape(record.size, 1), J)


@brief
def lms_beam_record(
    x: Array, z: Array, axes: Array, beams: Array, mu: Array, floor: float, record: Array
) -> bool:
    """`lms_record` that computes h and J of ideal beams. False also if a size is wrong."""
    n, m, n_axes = mu.size, 2 * beams.shape[0], axes.shape[0]
    end = 2 * (n + m) + m * n
    if x.size != n or z.size != m or n % (2 + n_axes) or record.size != end + 5 + _SCRATCH:
        return False
    lane, J = record.reshape(record.size, 1), record[2 * (n + m) : end].reshape(m, n, 1)
    work = record[end + 5 :].reshape(4, _SCRATCH // 4, 1)
    measure(x.reshape(x.size, 1), axes, beams, beams[:0], lane[2 * n + m :], J, work)
    return _finish(x, z, mu, floor, lane, J)


@kernel
def lms_trials(
    pilots: Pilots, x0: Array, mu: Array, floor: float, backward: bool, prior: bool, out: Array
) -> int:
    """Run LMS from `x0` (trials, dim_x), and return a trial that diverged, or −1.

    `out` (trials, steps·dim_x) receives each step's estimate from after its update or, with
    `prior`, from before it.
    """
    (trials, dim_x), steps, most = x0.shape, pilots.starts.size - 1, most_rows(pilots)
    lanes = min(LANES, trials)
    x, z, y = aligned((dim_x, lanes)), aligned((most, lanes)), aligned((most, lanes))
    J, sums = aligned((most, dim_x, lanes)), aligned((5, lanes))
    work = aligned(work_shape(pilots.axes.shape[0], lanes))
    for first in range(0, trials, LANES):
        warm(pilots.z, out, first, lanes)
        load(x0, first, 0, dim_x, x)
        for n in range(steps):
            k = steps - 1 - n if backward else n
            if prior:
                store(x, first, k * dim_x, out)
            rows = hear(pilots, k, first, z)
            expect(pilots, k, x, y, J, work)
            diverged = lms_update(x, z, y, J, rows, mu, floor, sums)
            if diverged >= 0:
                return min(first + diverged, trials - 1)
            if not prior:
                store(x, first, k * dim_x, out)
    return -1
