"""What every filter shares: pilot checks, likelihoods, batches, and all-or-nothing calls."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from filterpy.stats import logpdf
from numpy.typing import ArrayLike

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.kernels.small import largest, least_variance
from mmwfilter.models.measurement import Measurement
from mmwfilter.models.statespace import StateSpaceModel

Method = TypeVar("Method", bound=Callable[..., Any])


def as_pilot(z: ArrayLike, dim_z: int) -> Array:
    """Return z as a new flat real array; complex values become real and imaginary parts."""
    given = np.asarray(z)
    flat = np.array(given, complex).ravel().view(float) if given.dtype.kind == "c" else given
    if flat.size != dim_z or (given.ndim > 1 and given.size not in given.shape):
        pairs = "" if dim_z % 2 else f" or {dim_z // 2} complex"
        got = f"{given.dtype} of shape {given.shape}"
        raise ValueError(f"z must be {dim_z} real values{pairs}, got {got}")
    try:
        return check.finite("z", flat).flatten()
    except ValueError as error:
        raise ValueError(f"{error}; pass None for a missed pilot") from None


def as_covariance(name: str, value: Any, size: int) -> Array:
    """Return a covariance as a matrix. One that already is gets only its variances checked."""
    if type(value) is np.ndarray and value.shape == (size, size) and value.dtype == float:
        least = least_variance(value)
        if least >= 0 or -least < 1e-12 * largest(value) < math.inf:  # rounding may dip below 0
            return value
    return check.covariance(name, value, size)


def isotropic(R: Any) -> float | None:
    """Return r if R = r·I, and else None."""
    matrix = np.atleast_2d(R)
    return (
        float(matrix[0, 0]) if np.array_equal(matrix, matrix[0, 0] * np.eye(len(matrix))) else None
    )


def as_tuple(args: Any) -> tuple[Any, ...]:
    """Return extra arguments as filterpy reads them."""
    return args if isinstance(args, tuple) else (args,)


def atomic(method: Method) -> Method:
    """Undo a method that raises. This works because filters replace arrays and never edit them."""

    @wraps(method)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = self.__dict__.copy()
        try:
            return method(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Method, wrapper)


class Filter:
    """Base of all filters.

    A subclass supplies ``predict``, ``update`` and the class method ``_wire(model, x0, P0,
    **options)``, which returns a filter for a model. If it has a compiled form, it also supplies
    ``_trials(run, out, **options)``, which fills `out` (trials, steps, dim_x) for a `Run`.
    """

    dim_x: int
    dim_z: int
    x: Any
    P: Any
    Q: Any
    R: Any
    S: Any
    y: Any
    predict: Callable[..., None]
    update: Callable[..., None]

    _measurement: Measurement | None = None
    _missed = True

    _options: ClassVar[tuple[str, ...]] = ()
    _piece: ClassVar[int | None] = None  # a filter that draws: trials per seed in `filter_trials`

    def _attach(self, model: StateSpaceModel, x0: Array, P0: Array | None) -> Self:
        self._measurement, self.Q, self.R = model.measurement, model.channel.Q, model.measurement.R
        self.x, self.P = x0.copy(), P0
        return self

    def _follow(self) -> None:
        """Keep up with a wired measurement that was steered to another number of pilots."""
        if self._measurement is not None and self._measurement.dim_z != self.dim_z:
            self.dim_z, variance = self._measurement.dim_z, isotropic(self.R)
            self.R = self._measurement.R if variance is None else variance * np.eye(self.dim_z)

    def _functions(self, HJacobian: Any, Hx: Any) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """The caller's Jacobian and h, or else the wired measurement's."""
        if HJacobian is None and Hx is None and self._measurement is not None:
            return self._measurement.jacobian, self._measurement.h
        if HJacobian is None or Hx is None:
            raise ValueError("update needs both HJacobian and Hx, unless make_filter wired them")
        return HJacobian, Hx

    def _noise(self, R: ArrayLike | None) -> Array:
        """The measurement covariance of one update."""
        return as_covariance("R", self.R if R is None else R, self.dim_z)

    def _like_x(self, vector: Array) -> Array:
        """A flat vector as a column if x is one."""
        return vector.reshape(-1, 1) if np.ndim(self.x) == 2 else vector

    def _no_pilot(self) -> Array:
        """The ``z`` of a missed pilot: filterpy's array of None, in the shape of any other."""
        return self._like_x(np.full(self.dim_z, None))

    @property
    def log_likelihood(self) -> float | None:
        """Log-density of the last pilot; 0 for a missed one, and None without a covariance."""
        if self.P is None:
            return None
        return 0.0 if self._missed else float(logpdf(np.ravel(self.y), cov=self.S))

    @property
    def likelihood(self) -> float | None:
        """Density of the last pilot, never 0; 1 for a missed one."""
        log = self.log_likelihood
        return None if log is None else max(math.exp(min(log, 700.0)), sys.float_info.min)

    @property
    def mahalanobis(self) -> float | None:
        """Length of the last residual, in standard deviations."""
        if self.P is None:
            return None
        y = np.ravel(self.y)
        return 0.0 if self._missed else math.sqrt(abs(y @ np.linalg.pinv(self.S) @ y))

    @atomic
    def predict_update(
        self,
        z: ArrayLike | None,
        HJacobian: Callable[..., Any] | None = None,
        Hx: Callable[..., Any] | None = None,
        args: Any = (),
        hx_args: Any = (),
        u: Any = 0,
    ) -> None:
        """Call ``predict`` and then ``update``; if either fails, nothing changes."""
        self._step(z, u, None, HJacobian, Hx, args, hx_args)

    def _step(
        self, z: Any, u: Any, R: Any, HJacobian: Any, Hx: Any, args: Any, hx_args: Any
    ) -> None:
        self.predict(u)
        if HJacobian is None and Hx is None:
            self.update(z, R=R)
        else:
            self.update(z, HJacobian, Hx, R, args, hx_args)

    def batch_filter(
        self,
        zs: Iterable[ArrayLike | None],
        HJacobian: Callable[..., Any] | None = None,
        Hx: Callable[..., Any] | None = None,
        Rs: Sequence[ArrayLike] | None = None,
        args: Any = (),
        hx_args: Any = (),
        saver: Any = None,
    ) -> tuple[Array, Array | None]:
        """Predict and update for each pilot; if any step fails, nothing changes.

        Parameters
        ----------
        zs : iterable
            Pilots as ``update`` takes them. Any may be None.
        HJacobian, Hx, args, hx_args
            As in ``update``.
        Rs : sequence, optional
            One measurement covariance per pilot.
        saver : filterpy.common.Saver, optional
            Saves after every step.

        Returns
        -------
        means : ndarray, shape (steps, *x.shape)
        covariances : ndarray, shape (steps, dim_x, dim_x), or None if P is None
        """

        def step(z: Any, R: Any, _: int) -> None:
            self._step(z, None, R, HJacobian, Hx, args, hx_args)

        return self._batch(zs, Rs, saver, step)

    @atomic
    def _batch(
        self, zs: Iterable[Any], Rs: Any, saver: Any, step: Callable[[Any, Any, int], None]
    ) -> tuple[Array, Array | None]:
        self._follow()
        pilots = [None if z is None else as_pilot(z, self.dim_z) for z in zs]
        if Rs is not None and len(Rs) != len(pilots):
            raise ValueError(f"Rs has {len(Rs)} entries for {len(pilots)} pilots")
        means, covariances = [], []
        for k, z in enumerate(pilots):
            step(z, None if Rs is None else Rs[k], k)
            means.append(np.array(self.x))
            covariances.append(self.P)
            if saver is not None:
                saver.save()
        return np.array(means), None if self.P is None else np.array(covariances)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: dim_x={self.dim_x}, dim_z={self.dim_z}, x={np.ravel(self.x)}>"
        )
