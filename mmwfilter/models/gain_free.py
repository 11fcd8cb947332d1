"""A measurement of the paths' angles and delays alone."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from mmwfilter import _checks as check
from mmwfilter._checks import Array
from mmwfilter.kernels.small import least
from mmwfilter.models.hybrid import HybridMeasurement, as_hybrid
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.pilots import Pilot
from mmwfilter.models.process import join_state
from mmwfilter.models.sounding import Observation


@lru_cache(8)
def _white(size: int) -> sparse.sparray:
    return sparse.dia_array((np.full((1, size), 0.5), [0]), shape=(size, size))


class GainFreeMeasurement:
    """Pilots with the paths' gains solved out, for channels whose phase turns between slots.

    With A(x) the pilots of unit-gain paths, each slot solves α = (AᴴA + Λ⁻¹)⁻¹Aᴴy. Then h(x) = Aα,
    and `jacobian` is the part of ∂(Aα)/∂x that no change of α explains. As h depends on the slot's
    pilots, they pass through `observe`: ``f.update(free.observe(y))``.

    With `power`, h is a little smaller, so that ‖z − h‖² = ‖y − Aα‖² + αᴴΛ⁻¹α. A weak path then
    cannot explain a strong one's move by a gain that is far above its power.

    The state is that of `pilot` without its gains: ``[AoA, AoD]``, and with tones the delays.

    Parameters
    ----------
    pilot : BeamMeasurement or HybridMeasurement
        Steer it as you like; `observe` takes its beams. An angle needs two different beams at its
        end of the link, and a slot needs more pilots than there are paths.
    paths : int, optional
        With this given, x may go on with entries that h ignores, such as rates.
    power : float or array_like, shape (paths,), optional
        The diagonal of Λ: the mean of |α|². By default nothing is known of the gains.
    cosines : bool
        x holds the cosines of the angles, which pilots measure equally well in every direction.

    Attributes
    ----------
    observation : Observation or None
        What `observe` last took in.
    """

    def __init__(
        self,
        pilot: BeamMeasurement | HybridMeasurement,
        paths: int | None = None,
        *,
        power: ArrayLike | None = None,
        cosines: bool = False,
    ) -> None:
        self.pilot, self._aperture = pilot, as_hybrid(pilot).aperture
        self.paths = None if paths is None else check.count("paths", paths, high=check.MAX_PATHS)
        self.power, self.cosines = power, bool(cosines)
        self.observation: Observation | None = None
        self._last: tuple[Observation, object, tuple[Array, Array]] | None = None

    def observe(self, y: Pilot) -> Array | None:
        """Take in a slot's pilots and the present beams, and return z for the filter's ``update``.

        Parameters
        ----------
        y : array_like or None
            The pilots, complex with shape (pairs, tones) or as the z of `pilot`. Any that are None
            or masked were missed.

        Returns
        -------
        ndarray, shape (dim_z,), or None if `y` is
            The pilots with their noise made white, so that `R` is I/2.
        """
        if y is None:
            return None
        self.observation = as_hybrid(self.pilot).observation(y)
        return self.observation.y.view(float).copy()

    @property
    def power(self) -> Array | float:
        """The prior variance of each gain. You may set it between slots."""
        return self._power

    @power.setter
    def power(self, power: ArrayLike | None) -> None:
        values = np.array(np.inf) if power is None else check.finite("power", power).copy()
        if values.ndim > 1 or least(values.ravel()) <= 0:
            raise ValueError(f"power must be a positive number, or one per path; got {power!r:.60}")
        self._power = np.inf if power is None else values

    @property
    def dim_z(self) -> int:
        """Length of z."""
        return self.pilot.dim_z

    @property
    def sparse_R(self) -> sparse.sparray:
        """`R` as a sparse array."""
        return _white(self.dim_z)

    @property
    def R(self) -> Array:
        """I/2, shape (dim_z, dim_z)."""
        return self.sparse_R.toarray()

    def h(self, x: ArrayLike) -> Array:
        """Return the fitted pilots Aα: shape (dim_z,), or (dim_z, 1) for a column `x`."""
        fitted = self._observed().y - self._unexplained(x)[0]
        return fitted.view(float).reshape(-1, *np.shape(x)[1:])

    def jacobian(self, x: ArrayLike) -> Array:
        """Return the slope of Aα with the gains projected out, shape (dim_z, dim_x)."""
        slopes = self._unexplained(x, slopes=True)[1].view(float)
        J = np.zeros((np.size(x), slopes.shape[1]))
        J[: len(slopes)] = slopes if self.cosines else slopes * self._places(x)[1].T.reshape(-1, 1)
        return J.T

    def state(self, x: ArrayLike) -> Array:
        """Return the whole state ``[Re α, Im α, AoA, AoD, ...]``, with this slot's gains.

        `channel_matrix` and the ``h`` of `pilot` take it.
        """
        places = self._places(x)[0]
        gains = self._observed().fit(places, self._power).gains
        return join_state(gains, self._aperture.geometry(places)[0])

    def _observed(self) -> Observation:
        if self.observation is None:
            raise RuntimeError("h needs the slot's pilots: call update(measurement.observe(y))")
        return self.observation

    def _unexplained(self, x: ArrayLike, slopes: bool = False) -> tuple[Array, Array]:
        """The last result is kept, since a filter asks for `jacobian` and `h` at one x."""
        state, observation, last = np.asarray(x), self._observed(), self._last
        key = state.dtype, state.shape, state.tobytes(), np.asarray(self._power).tobytes()
        if not (last and last[0] is observation and last[1] == key and len(last[2][1]) >= slopes):
            found = observation.unexplained(self._places(x)[0], self._power, slopes)
            self._last = last = observation, key, found
        return last[2]

    def _places(self, x: ArrayLike) -> tuple[Array, Array]:
        state, axes = check.vector("x", x, np.size(x)), self._aperture.axes
        used = state.size if self.paths is None else self.paths * axes
        if used % axes or not 0 < used <= state.size:
            raise ValueError(
                f"x must have {axes} entries per path, its angles and any delay but no gains; "
                f"it has {state.size}"
            )
        if np.size(self._power) not in (1, used // axes):
            raise ValueError(f"power has {np.size(self._power)} entries for {used // axes} paths")
        geometry = state[:used].reshape(axes, -1).T
        return (geometry, geometry[:0]) if self.cosines else self._aperture.places(geometry)
