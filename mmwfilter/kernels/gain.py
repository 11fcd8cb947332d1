"""The array gain g and its derivative."""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from mmwfilter.kernels.lanes import scalar


def _economised(odd: int, terms: int) -> tuple[float, ...]:
    """Coefficients in r², highest first, of cos(πr) or sin(πr)/r; exact to rounding on |r| ≤ ½."""
    orders = range(odd, 28, 2)
    taylor = Polynomial([(-1) ** (n // 2) * np.pi**n / math.factorial(n) for n in orders])
    tail = Polynomial(taylor.coef * (np.arange(len(orders)) >= terms))
    folded = tail.convert([0, 0.25], Chebyshev).truncate(terms).convert(kind=Polynomial)
    return tuple((taylor.truncate(terms) + folded).coef[::-1].tolist())


_SIN, _COS = _economised(1, 8), _economised(0, 9)


@scalar
def _horner(coefficients: tuple[float, ...], r: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * r + coefficients[k]
    return total


@scalar
def _sincos_reduced(r: float) -> tuple[float, float]:
    return r * _horner(_SIN, r * r), _horner(_COS, r * r)


@scalar
def sincospi(t: float) -> tuple[float, float]:
    """Return sin(πt) and cos(πt). Unlike the C library's functions, this one vectorises."""
    whole = np.rint(t)
    sign = 1.0 - 4.0 * abs(0.5 * whole - np.rint(0.5 * whole))
    s, c = _sincos_reduced(t - whole)
    return sign * s, sign * c


@scalar
def array_gain(size: float, t: float) -> tuple[float, float, float, float]:
    """Return Re g, Im g, Re dg/dt and Im dg/dt for K = `size` elements at t = (d/λ)Δ.

    g = (1/K) Σ exp(−j2πnt) = exp(−jπ(K−1)t) D(t), with D = sin(πKt) / (K sin πt). As g has
    period 1, every grating lobe is first moved to t = 0. Close to it D′ loses its digits to
    cancellation, and a series takes over.
    """
    t -= np.rint(t)
    s, c = _sincos_reduced(t)
    sk, ck = _sincos_reduced(size * t - np.rint(size * t))  # up to a sign, which cancels below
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
