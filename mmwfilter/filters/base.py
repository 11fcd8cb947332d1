"""What every filter shares: checks of its attributes, likelihoods, batches and copies."""

import copy
import math
import sys
from collections.abc import Callable, Iterable
from functools import cached_property, wraps
from typing import Self, TypeAlias, TypeVar, cast

import numpy as np
from filterpy.common import Saver
from filterpy.stats import logpdf
from numpy.typing import ArrayLike
from scipy import sparse

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.filters.noise import Noise, as_noise, inverse, isotropic, unmeasured, without
from mmwfilter.filters.sparse import Innovation
from mmwfilter.models.pilots import Item, Pilot, as_pilot, as_rows
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.protocols import Measurement

Function: TypeAlias = Callable[..., ArrayLike]
Spread: TypeAlias = Array | Innovation | None  # S, or its parts
Method = TypeVar("Method", bound=Callable[..., object])


def as_tuple(args: object) -> tuple[object, ...]:
    """Return extra arguments as filterpy reads them."""
    return args if isinstance(args, tuple) else (args,)


def is_given(u: ArrayLike | None) -> bool:
    """Tell whether there is a control input. filterpy passes 0 or None for none."""
    return bool(u) if u is None or type(u) is int else bool(np.any(u))


def per_step(name: str, values: Iterable[Item] | None, steps: int) -> list[Item | None]:
    """Return one value of a batch's argument for each step; None stands for the default."""
    rows: list[Item | None] = [None] * steps if values is None else as_rows(values)
    if len(rows) != steps:
        raise ValueError(f"{name} has {len(rows)} entries for {steps} pilots")
    return rows


def atomic(method: Method) -> Method:
    """Undo a method that raises. This works because filters replace arrays and never edit them."""

    @wraps(method)
    def wrapper(self: object, *args: object, **kwargs: object) -> object:
        before = self.__dict__.copy()
        try:
            return method(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Method, wrapper)


class BaseFilter:
    """Base of the library's filters. Its attributes are filterpy's.

    A subclass supplies ``from_model``, a ``predict`` that ends in `_predicted`, and an ``update``
    that ends in `_updated`. The rows and columns of y, S and K that belong to a missed value are 0.

    If the measurement has a ``sparse_R``, the filter uses that until you change `R`. It then builds
    the matrices R, S and SI only when you read them.
    """

    dim_x: int
    dim_z: int
    x: Array
    P: Array | None
    F: Array
    Q: Array
    B: Array | None = None
    measurement: Measurement | None = None  # followed when it is steered
    from_model: Callable[..., Self]
    predict: Callable[..., None]
    update: Callable[..., None]
    _sparse_R: sparse.sparray | None = None  # stands for R
    _parts: Innovation | None = None  # stand for S

    @cached_property
    def R(self) -> Array:
        """The measurement covariance, shape (dim_z, dim_z)."""
        self._sparse_R = cast(sparse.sparray, self._own_noise())
        return self._sparse_R.toarray()

    @cached_property
    def S(self) -> Array:
        """The covariance of the last residual, shape (dim_z, dim_z)."""
        return np.zeros((self.y.size,) * 2) if self._parts is None else self._parts.toarray()

    @cached_property
    def SI(self) -> Array:
        """The inverse of S over the values that were not missed."""
        return inverse(self.S, self.S.diagonal() == 0)

    def _attach(self, model: StateSpaceModel, x0: Array, P0: Array | None) -> Self:
        self.measurement, self.x, self.P = model.measurement, x0.copy(), P0
        self.F, self.Q = np.array(model.channel.F), np.array(model.channel.Q)
        self.dim_z, self._sparse_R = model.dim_z, getattr(model.measurement, "sparse_R", None)
        if self._sparse_R is None:
            self.R = np.array(model.measurement.R)
        else:
            vars(self).pop("R", None)
        self._settle()
        return self

    def _settle(self) -> None:
        """Give a filter that has seen nothing the attributes that a step would."""
        self.z = self._like_x(np.full(self.dim_z, None))
        self.y, self.K = self._like_x(np.zeros(self.dim_z)), np.zeros((self.dim_x, self.dim_z))
        if self._sparse_R is None:
            (self.S, self.SI), self._parts = np.zeros((2, self.dim_z, self.dim_z)), None
        else:
            self._keep_parts(None)
        self.x_prior, self.P_prior = self.x.copy(), copy.copy(self.P)
        self.x_post, self.P_post = self.x.copy(), copy.copy(self.P)

    def _predicted(self, x: Array, P: Array | None, F: Array, control: Array | None) -> None:
        """Keep the result of x ← Fx + control."""
        self.x, self.x_prior = x, x.copy()
        if P is not None:
            self.P, self.P_prior = P, P.copy()

    def _updated(
        self, x: Array, P: Array | None, z: Array, missed: Array | None, y: Array, S: Spread
    ) -> None:
        """Keep the result of an update. Without P there is no S."""
        self.x, self.P, self.z, self.y = x, P, z, y
        self.x_post, self.P_post = x.copy(), None if P is None else P.copy()
        if missed is not None:
            self.z = np.where(missed.reshape(z.shape), cast(Array, None), z)
        if isinstance(S, Innovation):
            self._keep_parts(S)
        elif S is not None:
            self.S, self._parts = S if missed is None else without(missed, S), None

    def _keep_parts(self, S: Innovation | None) -> None:
        self._parts = S
        for name in ("S", "SI"):
            vars(self).pop(name, None)

    def _pilot(self, z: Pilot, R: ArrayLike | None = None) -> tuple[Array, Array | None]:
        """`as_pilot`, where a value with a vast variance is missed too.

        The filter keeps up with a measurement that was steered to another number of pilots.
        """
        size = self.dim_z if self.measurement is None else self.measurement.dim_z
        z, missed = as_pilot(z, size, getattr(self.measurement, "shape", None))
        if self._sparse_R is not None:
            self._own_noise()
        if size != self.dim_z and self.measurement is not None:
            self.dim_z = size
            if self._sparse_R is None:
                variance = None if sparse.issparse(self.R) else isotropic(self.R)
                self.R = self.measurement.R if variance is None else variance * np.eye(size)
        R = self.R if R is None and self._sparse_R is None else R
        if R is None or (vast := unmeasured(R, z)) is None:
            return z, missed
        return np.where(vast, 0.0, z), vast if missed is None else vast | missed

    def _own_noise(self) -> Noise:
        """R: sparse, and following the measurement, unless the user has changed it."""
        if self._sparse_R is not None and "R" in vars(self):  # it was read or set
            if np.array_equal(self.R, self._sparse_R.toarray()):
                del self.R
            else:
                self._sparse_R = None
        if self._sparse_R is None:
            return self.R
        return getattr(self.measurement, "sparse_R", self._sparse_R)

    def _state(self) -> Array:
        """x, flat or a column as it was given. The caller checks that its result is finite."""
        x = self.x
        if check.is_plain(x, (self.dim_x,)):
            return x
        return self._like_x(check.vector("x", x, self.dim_x))

    def _control(self, u: ArrayLike | None) -> Array | None:
        """Bu as a flat vector, or None if there is no control input."""
        if not is_given(u):
            return None
        if self.B is None or (np.ndim(self.B) == 0 and self.B == 0):
            raise ValueError("a control input u needs the control matrix B; set it first")
        B, inputs = check.finite("B", self.B), check.finite("u", u).ravel()
        matrix = B * np.eye(self.dim_x) if B.ndim == 0 else B.reshape(len(B), -1)
        if matrix.shape != (self.dim_x, inputs.size):
            wanted = f"({self.dim_x}, {inputs.size}) for this u"
            raise ValueError(f"B must have shape {wanted}, got shape {B.shape}")
        return matrix @ inputs

    def _noise(self, R: ArrayLike | None, missed: Array | None = None) -> Noise:
        """The measurement covariance of one update."""
        return without(missed, as_noise(self._own_noise() if R is None else R, self.dim_z))

    def _like_x(self, vector: Array) -> Array:
        """A flat vector as a column if x is one."""
        return vector.reshape(-1, 1) if np.ndim(self.x) == 2 else vector

    def _present(self) -> Array:
        """Which values the last update had."""
        return np.not_equal(self.z.ravel(), cast(Array, None))

    def _innovation(self) -> tuple[Array, Array]:
        """The residual and its covariance, over the values that the last update had."""
        if self.z.dtype != object:
            return self.y.ravel(), self.S
        present = self._present()
        return self.y.ravel()[present], self.S[np.ix_(present, present)]

    @property
    def log_likelihood(self) -> float | None:
        """Log-density of the last pilot; 0 for a missed one, and None without P."""
        if self.P is None:
            return None
        if (parts := self._parts) is not None:
            constant = self._present().sum() * math.log(2 * math.pi)
            return -float(parts.distance(self.y.ravel()) + parts.log_determinant() + constant) / 2
        y, S = self._innovation()
        return float(logpdf(y, cov=S)) if y.size else 0.0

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
        if self._parts is not None:
            return math.sqrt(abs(self._parts.distance(self.y.ravel())))
        y, S = self._innovation()
        return math.sqrt(abs(y @ np.linalg.pinv(S) @ y))

    @atomic
    def predict_update(
        self,
        z: Pilot,
        HJacobian: Function | None = None,
        Hx: Function | None = None,
        args: object = (),
        hx_args: object = (),
        u: ArrayLike | None = 0,
    ) -> None:
        """Call ``predict`` and then ``update``; if either fails, nothing changes."""
        self._step(z, u, None, HJacobian, Hx, as_tuple(args), as_tuple(hx_args))

    def _step(
        self,
        z: Pilot,
        u: ArrayLike | None,
        R: ArrayLike | None,
        HJacobian: Function | None,
        Hx: Function | None,
        args: tuple[object, ...],
        hx_args: tuple[object, ...],
    ) -> None:
        self.predict(u)
        self.update(z, HJacobian, Hx, R, args, hx_args)

    def batch_filter(
        self,
        zs: Iterable[Pilot],
        HJacobian: Function | None = None,
        Hx: Function | None = None,
        Rs: Iterable[ArrayLike | None] | None = None,
        args: object = (),
        hx_args: object = (),
        saver: Saver | None = None,
    ) -> tuple[Array, Array | None]:
        """Predict and update for each pilot; if any step fails, nothing changes.

        Parameters
        ----------
        zs : iterable or array_like
            Pilots as ``update`` takes them, or a table with a row for each step.
        HJacobian, Hx, args, hx_args
            As in ``update``.
        Rs : sequence, optional
            One measurement covariance per pilot.
        saver : filterpy.common.Saver, optional
            Saves after every step.

        Returns
        -------
        means : ndarray, shape (steps, dim_x) or (steps, dim_x, 1)
        covariances : ndarray, shape (steps, dim_x, dim_x), or None if P is None
        """

        def step(z: Pilot, R: ArrayLike | None, _: int) -> None:
            self._step(z, None, R, HJacobian, Hx, as_tuple(args), as_tuple(hx_args))

        return self._batch(as_rows(zs), Rs, saver, step)

    @atomic
    def _batch(
        self,
        zs: list[Pilot],
        Rs: Iterable[ArrayLike | None] | None,
        saver: Saver | None,
        step: Callable[[Pilot, ArrayLike | None, int], None],
    ) -> tuple[Array, Array | None]:
        for z in zs:  # a saver cannot be undone
            self._pilot(z)
        means, covariances = [], []
        for k, (z, R) in enumerate(zip(zs, per_step("Rs", Rs, len(zs)), strict=True)):
            step(z, R, k)
            means.append(self.x_post)
            covariances.append(self.P_post)
            if saver is not None:
                saver.save()
        return np.array(means), None if self.P is None else np.array(covariances)

    def __copy__(self) -> Self:
        """Return an independent filter that follows the same measurement."""
        return copy.deepcopy(self, {id(self.measurement): self.measurement})

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: dim_x={self.dim_x}, dim_z={self.dim_z}, x={np.ravel(self.x)}>"
        )
