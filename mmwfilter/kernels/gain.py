"""The array gain g and its derivative."""

import math

import numpy as np

from mmwfilter.kernels.lanes import scalar

# Taylor coefficients in r², highest first, of sin(πr)/r and cos(πr): exact to rounding on |r| ≤ ½.
_SIN = tuple((-1) ** k * np.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(9, -1, -1))
_COS = tuple((-1) ** k * np.pi ** (2 * k) / math.factorial(2 * k) for k in range(10, -1, -1))


@scalar
def _horner(coefficients: tuple[float, ...], r: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * r + coefficients[k]
    return total


@scalar
def sincospi(t: float) -> tuple[float, float]:
    """Return sin(πt) and cos(πt). Unlike the C library's functions, this one vectorises."""
    whole = np.rint(t)
    r = t - whole
    sign = 1.0 - 4.0 * abs(0.5 * whole - np.rint(0.5 * whole))
    return sign * r * _horner(_SIN, r * r), sign * _horner(_COS, r * r)


@scalar
def array_gain(size: float, t: float) -> tuple[float, float, float, float]:
    """Return Re g, Im g, Re dg/dt and Im dg/dt for K = `size` elements at t = (d/λ)Δ.

    g = (1/K) Σ exp(−j2πnt) = exp(−jπ(K−1)t) D(t), with D = sin(πKt) / (K sin πt). As g has
    period 1, every grating lobe is first moved to t = 0. Close to it D′ loses its digits to
    cancellation, and a series takes over.
    """
    t -= np.rint(t)
    s, c = sincospi(t)
    sk, ck = sincospi(size * t)
    inverse = 1.0 / s
    d = sk * inverse * (1.0 / size)
    slope = (ck - d * c) * inverse

    x = np.pi * t
    c2 = (size * size - 1.0) / 6.0
    c4 = c2 * (3.0 * size * size - 7.0) / 60.0
    near = abs(size * x) < 5e-3
    d = 1.0 + x * x * (c4 * x * x - c2) if near else d
    slope = np.pi * (x * (4.0 * c4 * x * x - 2.0 * c2) if near else slope)

    re, im = ck * c + sk * s, ck * s - sk * c
    turn = np.pi * (size - 1.0) * d
    return d * re, d * im, slope * re + turn * im, slope * im - turn * re
