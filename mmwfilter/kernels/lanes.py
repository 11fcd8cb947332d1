"""The kinds of kernel, and moving data into and out of lanes."""

import numpy as np

from mmwfilter._checks import Array
from mmwfilter.kernels.compiler import Function, jit

LANES = 256  # enough to hide a loop's set-up, few enough to stay in the nearest caches

_ANY_ORDER = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile a function on first use, and cache it on disk."""
    return jit(function, nogil=True)


def inner(function: Function) -> Function:
    """Compile a kernel that only other kernels may call. It neither makes nor returns arrays."""
    return jit(function, from_python=False, _nrt=False)


def brief(function: Function) -> Function:
    """Compile a kernel too short to free the GIL for. It neither makes nor returns arrays."""
    return jit(function, _nrt=False)


def summing(function: Function) -> Function:
    """Compile a kernel whose sums may be taken in any order, so that they vectorise."""
    return jit(function, fastmath=_ANY_ORDER)


def part(function: Function) -> Function:
    """Compile an `inner` kernel of a `summing` one."""
    return jit(function, fastmath=_ANY_ORDER, from_python=False, _nrt=False)


def step(function: Function) -> Function:
    """Compile a `part` that may make and return arrays."""
    return jit(function, fastmath=_ANY_ORDER, from_python=False)


def thin(function: Function) -> Function:
    """Paste a short function into its callers. Unlike `inner`, it may make and return arrays."""
    return jit(function, inline="always")


def scalar(function: Function) -> Function:
    """Compile a function of numbers, to be inlined into a loop over lanes."""
    return jit(function, forceinline=True)


@kernel
def aligned(shape: tuple[int, ...]) -> Array:
    """Allocate an array that starts on a cache line, so that no vector load straddles two."""
    size = 1
    for length in shape:
        size *= length
    memory = np.empty(size + 8)
    skip = (8 - np.int64(memory.ctypes.data) // 8 % 8) % 8
    return memory[skip : skip + size].reshape(shape)


@inner
def fill(out: Array, value: float) -> None:
    """Set every lane of `out` (lanes,) to `value`."""
    for b in range(out.size):
        out[b] = value


@inner
def load(source: Array, first: int, column: int, rows: int, out: Array) -> None:
    """Set ``out[i, b] = source[first + b, column + i]``; spare lanes repeat the last one."""
    used = min(out.shape[1], source.shape[0] - first)
    for i in range(rows):
        values = source[first:, column + i]
        for b in range(used):
            out[i, b] = values[b]
        fill(out[i, used:], values[used - 1])


@inner
def store(lanes: Array, first: int, column: int, out: Array) -> None:
    """Set ``out[first + b, column + i] = lanes[i, b]`` for the lanes that `out` has room for."""
    for i in range(lanes.shape[0]):
        values = out[first:, column + i]
        for b in range(min(lanes.shape[1], values.size)):
            values[b] = lanes[i, b]


@inner
def warm(source: Array, out: Array, first: int, lanes: int) -> None:
    """Pass once through a block's rows in memory order, which the processor can prefetch.

    The strided `load` and `store` that follow then find them in the cache. `out` gets scrap.
    """
    for row in range(min(lanes, out.shape[0] - first)):
        read, written, scrap = source[first + row], out[first + row], 0.0
        for line in range(read.size // 8):
            scrap += read[8 * line]
        for line in range(written.size // 8):
            written[8 * line] = scrap
