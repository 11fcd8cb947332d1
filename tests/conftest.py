import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import mmwfilter as mf

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

ROOT = Path(__file__).parents[1]


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def data():
    folder = Path(os.environ.get("MMWFILTER_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no outside data; set MMWFILTER_DATA")
    return folder.resolve()


@pytest.fixture
def model():
    pilot = mf.BeamMeasurement(mf.ULA(16), mf.ULA(8), np.pi / 4, np.pi / 4, snr_db=35)
    return mf.StateSpaceModel(mf.ChannelProcess(), pilot)


@pytest.fixture
def x0():
    return np.array([0.9, -0.4, 0.8, 0.77])


@pytest.fixture
def P0():
    return np.diag([0.05, 0.05, 1e-4, 1e-4])


@pytest.fixture
def zs(model, x0):
    return model.simulate(x0, 20, seed=1)[1]


@pytest.fixture
def differences():
    def jacobian(h, x, step=1e-6):
        return np.array([(h(x + e) - h(x - e)) / (2 * step) for e in step * np.eye(len(x))]).T

    return jacobian


@pytest.fixture
def rays():
    """Build a trace from gains (steps, paths) and the azimuths of horizontal rays."""

    def build(gain, arrival, departure, delay=1e-8):
        gain = np.array(gain, complex)
        ends = [np.broadcast_to(azimuth, gain.shape) for azimuth in (arrival, departure)]
        units = [np.stack([np.cos(a), np.sin(a), 0 * a], axis=-1) for a in ends]
        delay = np.broadcast_to(delay, gain.shape)
        return mf.Trace(gain * np.exp(-2j * np.pi * 60e9 * delay), delay, *units, carrier=60e9)

    return build
