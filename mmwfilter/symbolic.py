"""Measurement functions from sympy: write h, and get its Jacobian as code.

`beam_expression` builds wᴴHf from the array vectors and knows nothing of the closed form, which
makes it the independent check of the hand-written derivative.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.models.arrays import AntennaArray, weights_at
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.measurement import BeamMeasurement

__all__ = ["SymbolicMeasurement", "beam_expression", "derive", "power_expression"]


class _Lambdified:
    """Expressions as a NumPy function. That cannot be pickled, so a worker makes it anew."""

    def __init__(self, symbols: list[sp.Symbol], entries: list[sp.Expr]) -> None:
        self._source = symbols, entries
        self._function = sp.lambdify(symbols, entries, ["scipy", "numpy"], cse=True)

    def __call__(self, *values: float) -> list[complex]:
        return self._function(*values)

    def __reduce__(self) -> tuple[type[Self], tuple[list[sp.Symbol], list[sp.Expr]]]:
        return type(self), self._source

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


class SymbolicMeasurement:
    """A measurement from sympy expressions; the filters and `StateSpaceModel` take it.

    Parameters
    ----------
    h : sympy expression, or a sequence or Matrix of them
        A complex entry, one that holds ``sympy.I`` and has an imaginary part, becomes two
        entries of z: its real and imaginary parts.
    state : sequence of sympy.Symbol
        In the order of x. They are taken as real.
    R : float or array_like, shape (dim_z, dim_z)
        Noise covariance.
    parameters : sequence of sympy.Symbol
        Further real symbols. Their values follow x in a call: filterpy's ``args``, ``hx_args``.

    Attributes
    ----------
    dim_z : int
    derivative : sympy.Matrix
        The Jacobian of the entries of `h`, before any is split.
    """

    def __init__(
        self,
        h: sp.Expr | Sequence[sp.Expr],
        state: Sequence[sp.Symbol],
        R: ArrayLike = 1.0,
        parameters: Sequence[sp.Symbol] = (),
    ) -> None:
        entries: list[sp.Expr] = [*h] if isinstance(h, list | tuple | sp.MatrixBase) else [h]
        symbols = [*state, *parameters]
        if not entries or not all(isinstance(entry, sp.Expr) for entry in entries):
            raise ValueError("h must be made of sympy expressions; text is never evaluated")
        if not all(isinstance(s, sp.Symbol) for s in symbols) or len(set(symbols)) < len(symbols):
            raise ValueError("state and parameters must be distinct sympy symbols")
        if loose := sorted(map(str, sp.Matrix(entries).free_symbols - set(symbols))):
            raise ValueError(f"h holds {', '.join(loose)}, in neither state nor parameters")

        real = {s: sp.Dummy(real=True) for s in symbols}
        value = sp.Matrix([entry.doit() for entry in entries]).xreplace(real)
        slopes = value.jacobian([real[s] for s in state])
        self.derivative = slopes.xreplace({dummy: s for s, dummy in real.items()})
        self._h, self._J = (_Lambdified([*real.values()], [*matrix]) for matrix in (value, slopes))
        with np.errstate(all="ignore"):  # sympy can seldom prove that an entry is real, so try it
            points = np.random.default_rng(0).uniform(0.1, 2, (8, len(symbols)))
            tried = np.array([self._h(*point) for point in points], complex)
        imaginary = (abs(tried.imag) > 1e-10 * abs(tried)).any(axis=0)
        split = np.array([entry.has(sp.I) for entry in value]) & imaginary
        self._rows = np.flatnonzero([(True, both) for both in split])
        self._sizes = len(state), len(parameters)
        self.dim_z = len(self._rows)
        self.R = check.covariance("R", R, self.dim_z)

    def h(self, x: ArrayLike, *parameters: float) -> Array:
        """Return h(x): shape (dim_z,), or (dim_z, 1) for a column `x`."""
        value = self._call("h", self._h, 1, x, parameters)
        return value if np.ndim(x) == 2 else value.ravel()

    def jacobian(self, x: ArrayLike, *parameters: float) -> Array:
        """Return ∂h/∂x, shape (dim_z, dim_x)."""
        return self._call("the Jacobian", self._J, self._sizes[0], x, parameters)

    def _call(
        self,
        name: str,
        function: _Lambdified,
        width: int,
        x: ArrayLike,
        parameters: tuple[float, ...],
    ) -> Array:
        if len(parameters) != self._sizes[1]:
            raise ValueError(f"h takes {self._sizes[1]} parameters after x, got {len(parameters)}")
        state = check.vector("x", x, self._sizes[0])
        with np.errstate(all="ignore"):
            value = np.array(
                function(*state, *check.finite("parameters", parameters)), complex
            ).reshape(-1, 1, width)
        parts = np.concatenate([value.real, value.imag], axis=1).reshape(-1, width)
        return check.finite(f"{name} at this x", parts[self._rows])


def _response(array: AntennaArray, angles: Sequence[sp.Symbol]) -> sp.Matrix:
    """The array's response as a column, element by element."""
    entries = []
    for index in np.ndindex(array.shape):
        delays = zip(index, array.spacings, angles, strict=True)
        path = sum(n * sp.Rational(d) * sp.cos(angle) for n, d, angle in delays)
        entries.append(sp.exp(-2 * sp.I * sp.pi * path) / sp.sqrt(array.size))
    return sp.Matrix(entries)


def beam_expression(
    pilot: BeamMeasurement | HybridMeasurement, paths: int = 1
) -> tuple[list[sp.Expr], list[sp.Symbol]]:
    """Return wᴴHf for each pilot, with H = Σ α exp(−j2πντ) a_R a_Tᴴ, and the state's symbols.

    Parameters
    ----------
    pilot : BeamMeasurement or HybridMeasurement
        Gives the arrays, the weights that they now apply, and any tones.
    paths : int
    """
    rx, tx, split, tones = pilot.rx, pilot.tx, len(pilot.rx.shape), getattr(pilot, "tones", None)
    if isinstance(pilot, HybridMeasurement):
        weights = pilot.w, pilot.f
    else:
        beams = pilot.table.beams
        weights = weights_at(rx, beams[:, :split]), weights_at(tx, beams[:, split:])
    names = ["a_R", "a_I", *["theta", "theta2"][:split], *["phi", "phi2"][: len(tx.shape)]]
    names += [] if tones is None else ["tau"]
    blocks = [sp.symbols(f"{name}_:{check.count('paths', paths)}", real=True) for name in names]
    h = []
    for w, f in zip(*weights, strict=True):
        for tone in [0.0] if tones is None else tones:
            total = sp.S.Zero
            for re, im, *place in zip(*blocks, strict=True):
                received = (sp.Matrix(w).H * _response(rx, place[:split]))[0]
                sent = (_response(tx, place[split:][: len(tx.shape)]).H * sp.Matrix(f))[0]
                turn = sp.exp(-2 * sp.I * sp.pi * sp.Rational(tone) * place[-1])
                total += (re + sp.I * im) * turn * received * sent
            h.append(total)
    return h, [symbol for block in blocks for symbol in block]


def derive(pilot: BeamMeasurement | HybridMeasurement, paths: int = 1) -> SymbolicMeasurement:
    """Return sympy's counterpart of `pilot`, with its beams as they are now.

    Its ``h`` and ``jacobian`` go wherever the hand-written ones do. Parameters are as for
    `beam_expression`.
    """
    return SymbolicMeasurement(*beam_expression(pilot, paths), R=pilot.R)


def power_expression(
    array: AntennaArray, beams: ArrayLike
) -> tuple[list[sp.Expr], list[sp.Symbol]]:
    """Return floor + level·|wᴴa(θ)|² for each beam, and the symbols (level, floor, θ).

    Parameters
    ----------
    array : ULA
    beams : array_like, shape (beams,)
        Pointing angles in radians.
    """
    level, floor, theta = sp.symbols("level floor theta", real=True)
    gains = [(sp.Matrix(w).H * _response(array, [theta]))[0] for w in array.weights(beams)]
    powers = [sp.re(gain) ** 2 + sp.im(gain) ** 2 for gain in gains]
    return [floor + level * power for power in powers], [level, floor, theta]
