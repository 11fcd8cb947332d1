"""The paper's experiment, with every number in it open to change."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple, cast

import numpy as np

from mmwfilter import _checks as check
from mmwfilter._checks import Array, Seed
from mmwfilter.filters.particle_runs import PARTICLES
from mmwfilter.filters.step_size import lms_mu
from mmwfilter.filters.table import FILTERS
from mmwfilter.models.arrays import ULA
from mmwfilter.models.log import PilotLog
from mmwfilter.models.measurement import BeamMeasurement
from mmwfilter.models.process import SUSPECT_STEP, ChannelProcess, state_blocks
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.simulation.alignment import align, sector_sweep
from mmwfilter.tracking.probing import Link

HALF_DEGREE = np.pi / 360
PLAIN_LMS = ("lms", "bilms", "weighted-bilms")  # the filters that a scenario's step sizes reach


class Batch(NamedTuple):
    """Draws that all filters share."""

    model: StateSpaceModel
    truth: Array  # (trials or 1, steps, dim_x or more): the tracked paths come first
    zs: Array
    x0: Array
    x_end: Array
    P0: Array
    acquisition_pilots: int = 0  # spent on each of x0 and x_end

    @property
    def pilot(self) -> BeamMeasurement:
        """The model's measurement."""
        return cast(BeamMeasurement, self.model.measurement)


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What `Scenario` and `TraceScenario` share; the former documents the fields."""

    rx: int = 16
    tx: int = 16
    spacing: float = 0.5
    snr_db: float = 30.0
    steps: int = 100
    rho: float = 0.995
    sigma_aoa: float = HALF_DEGREE
    sigma_aod: float = HALF_DEGREE
    start: str = "imperfect"
    gain_error: float = 0.5
    angle_error: float = HALF_DEGREE
    trust_start: bool = False
    mu_gain: float | None = None
    mu_angle: float | None = None
    particles: int = PARTICLES
    acquisition_pilots: int = 1024

    def __post_init__(self) -> None:
        check.count("steps", self.steps)
        check.count("particles", self.particles, 2)
        check.choice("start", self.start, ("perfect", "imperfect", "acquired"))
        check.count("acquisition_pilots", self.acquisition_pilots)
        for name in ("gain_error", "angle_error", "mu_gain", "mu_angle"):
            check.number(name, getattr(self, name) or 0, 0)
        check.angles("angle_error", self.angle_error)
        if self.angle_error >= SUSPECT_STEP:
            warnings.warn(
                f"angle_error is in radians, so {self.angle_error:g} is "
                f"{np.degrees(self.angle_error):.0f}°; for degrees, use np.radians",
                stacklevel=3,
            )
        channel, _ = paper_link(self)
        check.fits(f"a trial of {self.steps:,} steps", 4 * self.steps * channel.dim_x)

    def _batch(
        self,
        channel: ChannelProcess,
        pilot: BeamMeasurement,
        truth: Array,
        ends: Array,
        zs: Array,
        rng: np.random.Generator,
    ) -> Batch:
        """Add the two alignments: `ends` (2, trials or 1, dim_x) as the filters get them."""
        model = StateSpaceModel(channel, pilot)
        if self.start == "acquired":
            drift = 3 * max(self.sigma_aoa, self.sigma_aod) * np.sqrt(self.steps)
            reach = getattr(self, "spread", 0.0) / 2 + drift
            sweep, repeats = sector_sweep(pilot, reach, self.acquisition_pilots)
            trials = np.broadcast_to(truth, (len(zs), *truth.shape[1:]))
            (x0, x_end), variances = align(sweep, trials, channel.paths, rng)
            P0 = np.diag(variances) * (not self.trust_start)
            return Batch(model, truth, zs, x0, x_end, P0, repeats * sweep.dim_z // 2)
        sigma = state_blocks(channel, self.gain_error, self.angle_error, self.angle_error)
        sigma *= self.start == "imperfect"
        x0, x_end = ends + sigma * rng.standard_normal((2, len(zs), channel.dim_x))
        return Batch(model, truth, zs, x0, x_end, np.diag(sigma**2) * (not self.trust_start))

    def draw(self, trials: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Draw `trials` trials. A trial's error is its mean over the batches."""
        raise NotImplementedError

    def filter_options(self, name: str) -> dict[str, object]:
        """The options that this setting gives the named filter."""
        if "particles" in FILTERS[name].options:
            return {"particles": self.particles}
        if name not in PLAIN_LMS or (self.mu_gain, self.mu_angle) == (None, None):
            return {}
        given = zip((self.mu_gain, self.mu_angle), self.default_mu(), strict=True)
        return {"mu": [default if mu is None else mu for mu, default in given]}

    def default_mu(self) -> Array:
        """The default step sizes of the gains and of the angles."""
        channel, pilot = paper_link(self)
        return lms_mu(channel, pilot.table.axes, 1, None)[[0, -1]]

    def parameters(self) -> dict[str, object]:
        """Everything that defines the setting, fit for JSON."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        if self.start != "acquired":
            del values["acquisition_pilots"]
        return {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}


@dataclass(frozen=True, kw_only=True)
class Scenario(Setting):
    """A simulated tracking period. The defaults are the paper's, from an imperfect start.

    Parameters
    ----------
    rx, tx : int
        Antennas of the two ULAs.
    spacing : float
        Element spacing in wavelengths.
    snr_db : float
        The paper's SNR, MN/N0.
    steps : int
    rho, sigma_aoa, sigma_aod, paths
        As for `ChannelProcess`.
    start : {"imperfect", "perfect", "acquired"}
        The estimates of the first and the last step are the truth plus a drawn error, or the
        truth, or what `acquire` finds in a sweep of the sector that the paths can reach.
    gain_error, angle_error : float
        Standard deviation of that error, in each part of a gain and in an angle (radians).
    trust_start : bool
        Give the filters P0 = 0 in place of the true covariance of that error.
    mu_gain, mu_angle : float, optional
        Step sizes of LMS and BiLMS; by default the paper's.
    particles : int
    acquisition_pilots : int
        The budget of each acquisition. It repeats its sweep as often as this allows, at least once.
    beam : float
        Where both beams point, in radians.
    spread : float
        Width of the interval around `beam` in which the first angles are uniform, in radians.
    steer : bool
        Close the loop: the one pilot of each step goes round a ring about the filter's own
        estimate. Causal filters only.
    """

    paths: int = 1
    beam: float = np.pi / 4
    spread: float = np.pi / 18
    steer: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check.angles("beam", check.number("beam", self.beam))
        check.angles("spread", check.number("spread", self.spread, 0))

    def draw(self, trials: int, rng: np.random.Generator) -> Iterator[Batch]:
        """Draw `trials` trials, as one batch."""
        link = paper_link(self, self.beam, self.beam)
        xs, zs = StateSpaceModel(*link).simulate(_first_states(self, trials, rng), self.steps, rng)
        yield self._batch(*link, xs, np.array([xs[:, 0], xs[:, -1]]), zs, rng)


def paper_link(
    setting: Setting, rx_beam: float = 0.0, tx_beam: float = 0.0
) -> tuple[ChannelProcess, BeamMeasurement]:
    """Return a setting's process, and its measurement through the given beams."""
    paths = getattr(setting, "paths", 1)
    channel = ChannelProcess(paths, setting.rho, setting.sigma_aoa, setting.sigma_aod)
    rx, tx = ULA(setting.rx, setting.spacing), ULA(setting.tx, setting.spacing)
    return channel, BeamMeasurement(rx, tx, rx_beam, tx_beam, setting.snr_db)


def _first_states(scenario: Scenario, trials: int, rng: np.random.Generator) -> Array:
    shape = trials, 2 * scenario.paths
    gains = rng.standard_normal(shape) * np.sqrt(0.5)
    return np.hstack([gains, scenario.beam + scenario.spread * (rng.random(shape) - 0.5)])


def simulate_log(scenario: Scenario | None = None, seed: Seed = 0) -> PilotLog:
    """Simulate one trial as a log, with three fixed beam pairs a slot around the scenario's beam.

    Parameters
    ----------
    scenario : Scenario, optional
    seed : int or numpy.random.Generator
    """
    setting, rng = scenario or Scenario(), check.generator(seed)
    channel, pilot = paper_link(setting)
    link, model = Link(pilot.rx, pilot.tx), StateSpaceModel(channel, pilot)
    pilot.steer(*link.angles(link.visible(np.cos(setting.beam) + link.simplex(0.5))))
    xs, zs = model.simulate(_first_states(setting, 1, rng)[0], setting.steps, rng)
    return PilotLog.from_run(model, zs, xs)
