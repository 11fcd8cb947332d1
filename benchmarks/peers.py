"""The paper's model in other libraries. Each function returns a call that gives the estimates."""

import datetime
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from dynamax import nonlinear_gaussian_ssm as dynamax
from filterpy.kalman import ExtendedKalmanFilter
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.linear import LinearGaussianTimeInvariantTransitionModel
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.prediction import GaussianStatePrediction
from stonesoup.updater.kalman import ExtendedKalmanUpdater

jax.config.update("jax_enable_x64", True)

Run = Callable[[], np.ndarray]


def numpy_model(pilot: Any) -> tuple[Callable, Callable]:
    """Return h and its Jacobian as sums over the elements, with the weights worked out once."""
    size = pilot.rx.size
    phases = -1j * np.pi * np.arange(size)
    w, f = pilot.rx.response(pilot.rx_beam), pilot.tx.response(pilot.tx_beam)
    rx = np.array([w.conj(), w.conj() * phases]) / np.sqrt(size)
    tx = np.array([f, -f * phases]) / np.sqrt(size)

    def h(x: np.ndarray) -> np.ndarray:
        g = (rx[0] @ np.exp(phases * np.cos(x[2]))) * (tx[0] @ np.exp(phases * -np.cos(x[3])))
        y = complex(x[0], x[1]) * g
        return np.array([y.real, y.imag])

    def jacobian(x: np.ndarray) -> np.ndarray:
        r, dr = rx @ np.exp(phases * np.cos(x[2]))
        t, dt = tx @ np.exp(phases * -np.cos(x[3]))
        a = complex(x[0], x[1])
        row = np.array([r * t, 1j * r * t, -a * dr * t * np.sin(x[2]), -a * r * dt * np.sin(x[3])])
        return np.array([row.real, row.imag])

    return h, jacobian


def filterpy_ekf(model: Any, zs: np.ndarray, x0: np.ndarray, P0: np.ndarray) -> Run:
    """Stock filterpy, trial after trial."""
    h, jacobian = numpy_model(model.measurement)

    def run() -> np.ndarray:
        out, ekf = np.empty((*zs.shape[:2], 4)), ExtendedKalmanFilter(4, 2)
        ekf.F, ekf.Q, ekf.R = model.channel.F, model.channel.Q, model.measurement.R
        for trial, start, found in zip(zs, x0, out, strict=True):
            ekf.x, ekf.P = start, P0
            for k, z in enumerate(trial):
                ekf.update(z, jacobian, h)
                found[k] = ekf.x
                ekf.predict()
        return out

    return run


def stonesoup_ekf(model: Any, zs: np.ndarray, x0: np.ndarray, P0: np.ndarray) -> Run:
    """Stone Soup, given the exact Jacobian."""
    h, jacobian = numpy_model(model.measurement)

    class Pilot(NonLinearGaussianMeasurement):
        ndim_meas = 2

        def function(self, state: Any, noise: bool = False, **_: Any) -> np.ndarray:
            return h(np.asarray(state.state_vector).ravel())[:, None]

        def jacobian(self, state: Any, **_: Any) -> np.ndarray:
            return jacobian(np.asarray(state.state_vector).ravel())

    pilot = Pilot(ndim_state=4, mapping=(0, 1, 2, 3), noise_covar=model.measurement.R)
    process = LinearGaussianTimeInvariantTransitionModel(
        transition_matrix=model.channel.F, covariance_matrix=model.channel.Q
    )
    predictor, updater = KalmanPredictor(process), ExtendedKalmanUpdater(pilot)

    def run() -> np.ndarray:
        out = np.empty((*zs.shape[:2], 4))
        for trial, start, found in zip(zs, x0, out, strict=True):
            state = GaussianStatePrediction(start, P0, timestamp=datetime.datetime(2000, 1, 1))
            for k, z in enumerate(trial):
                state = updater.update(SingleHypothesis(state, Detection(z, state.timestamp)))
                found[k] = state.state_vector.ravel()
                state = predictor.predict(state, state.timestamp + datetime.timedelta(seconds=1))
        return out

    return run


def dynamax_filter(name: str, model: Any, zs: np.ndarray, x0: np.ndarray, P0: np.ndarray) -> Run:
    """Dynamax under jit(vmap), with a real closed-form h, data on the device, and means only."""
    pilot, decay = model.measurement, jnp.array(model.channel.F.diagonal())
    size, beams = pilot.rx.size, np.cos([pilot.rx_beam, pilot.tx_beam])

    def h(x: Any) -> Any:
        t = (jnp.cos(x[2:]) - beams) * jnp.array([np.pi / 2, -np.pi / 2])
        gain, phase = jnp.prod(jnp.sin(size * t) / (size * jnp.sin(t))), (1 - size) * t.sum()
        c, s = gain * jnp.cos(phase), gain * jnp.sin(phase)
        return jnp.array([x[0] * c - x[1] * s, x[0] * s + x[1] * c])

    def one(start: Any, z: Any) -> Any:
        params = dynamax.ParamsNLGSSM(start, P0, lambda x: decay * x, model.channel.Q, h, pilot.R)
        fields = {"output_fields": ["filtered_means"]}
        if name == "ekf":
            return dynamax.extended_kalman_filter(params, z, **fields).filtered_means
        points = dynamax.UKFHyperParams(alpha=1.0, beta=2.0, kappa=0.0)
        return dynamax.unscented_kalman_filter(params, z, points, **fields).filtered_means

    compiled, data = jax.jit(jax.vmap(one)), (jnp.array(x0), jnp.array(zs))
    return lambda: compiled(*data).block_until_ready()
