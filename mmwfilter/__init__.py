"""Millimetre-wave beam and channel tracking that plugs into filterpy.

The public interface is the names in ``__all__``, and `mmwfilter.symbolic`.
"""

import importlib

from mmwfilter._version import __version__ as __version__
from mmwfilter.errors import DivergenceError, FormatError
from mmwfilter.filters.bilms import BiLMSFilter
from mmwfilter.filters.lms import LMSFilter
from mmwfilter.filters.nlms import NLMSFilter
from mmwfilter.filters.table import make_filter
from mmwfilter.filters.trials import filter_trials
from mmwfilter.io.log import read_log, write_log
from mmwfilter.io.results import load_study, save_study
from mmwfilter.io.sweeps import read_patterns, read_sweeps
from mmwfilter.io.trace import read_trace
from mmwfilter.io.trace_file import write_trace
from mmwfilter.models.arrays import ULA, UPA
from mmwfilter.models.conventions import (
    from_zenith_azimuth,
    to_matlab,
    to_sionna,
    to_zenith_azimuth,
)
from mmwfilter.models.gain_free import GainFreeMeasurement
from mmwfilter.models.hybrid import HybridMeasurement
from mmwfilter.models.log import PilotLog
from mmwfilter.models.measurement import BeamMeasurement, channel_matrix
from mmwfilter.models.power import PowerMeasurement
from mmwfilter.models.process import ChannelProcess, LinearProcess
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.models.trace import Trace
from mmwfilter.plots.animation import animate_track
from mmwfilter.plots.channel import plot_channel
from mmwfilter.plots.estimate import plot_estimate
from mmwfilter.plots.replay import plot_replay
from mmwfilter.plots.study import plot_study
from mmwfilter.plots.track import plot_track
from mmwfilter.plots.trackers import plot_trackers
from mmwfilter.recorded.estimate import estimate, summarise_estimate, write_estimates
from mmwfilter.recorded.replay import replay, summarise_replay
from mmwfilter.simulation.cities import city_routes
from mmwfilter.simulation.episode import Episode
from mmwfilter.simulation.radio import Connection, Radio
from mmwfilter.simulation.random_scene import random_scene
from mmwfilter.simulation.scenario import Scenario, simulate_log
from mmwfilter.simulation.scene import street_scene
from mmwfilter.simulation.trace_scenario import TraceScenario
from mmwfilter.study.bound import cramer_rao_bound
from mmwfilter.study.channel import summarise_channel, track_channel
from mmwfilter.study.comparison import compare_trackers, summarise_trackers
from mmwfilter.study.execute import dask_executor
from mmwfilter.study.link import summarise_track, track
from mmwfilter.study.link_scores import score_link
from mmwfilter.study.montecarlo import monte_carlo, summarise, sweep
from mmwfilter.study.paper import paper_studies
from mmwfilter.study.tuning import tune_lms
from mmwfilter.tracking.beam import BeamTracker
from mmwfilter.tracking.channel import ChannelTracker, acquire
from mmwfilter.tracking.codebook import CodebookTracker
from mmwfilter.tracking.probing import steer
from mmwfilter.tracking.protocol import Tracker

__all__ = [
    # The paper's core
    "ULA",
    "ChannelProcess",
    "BeamMeasurement",
    "StateSpaceModel",
    "channel_matrix",
    "LMSFilter",
    "BiLMSFilter",
    "make_filter",
    "filter_trials",
    # The whole channel
    "HybridMeasurement",
    "GainFreeMeasurement",
    "acquire",
    "ChannelTracker",
    "track_channel",
    "summarise_channel",
    "plot_channel",
    # More models and filters
    "UPA",
    "LinearProcess",
    "PowerMeasurement",
    "NLMSFilter",
    "from_zenith_azimuth",
    "to_zenith_azimuth",
    "to_sionna",
    "to_matlab",
    # Closed loop
    "BeamTracker",
    "steer",
    "CodebookTracker",
    # Data
    "Trace",
    "street_scene",
    "random_scene",
    "city_routes",
    "read_trace",
    "write_trace",
    "PilotLog",
    "read_log",
    "write_log",
    "read_sweeps",
    "read_patterns",
    # Studies
    "Scenario",
    "TraceScenario",
    "monte_carlo",
    "sweep",
    "summarise",
    "plot_study",
    "save_study",
    "load_study",
    "paper_studies",
    "cramer_rao_bound",
    "tune_lms",
    "dask_executor",
    # Comparing trackers
    "Radio",
    "Connection",
    "Episode",
    "Tracker",
    "score_link",
    "compare_trackers",
    "summarise_trackers",
    "plot_trackers",
    # Single runs
    "track",
    "summarise_track",
    "plot_track",
    "animate_track",
    "simulate_log",
    "estimate",
    "summarise_estimate",
    "plot_estimate",
    "write_estimates",
    "replay",
    "summarise_replay",
    "plot_replay",
    # Errors
    "DivergenceError",
    "FormatError",
]


def __getattr__(name: str) -> object:
    if name == "symbolic":  # loaded on first use, as sympy is slow to import
        return importlib.import_module("mmwfilter.symbolic")
    raise AttributeError(f"module 'mmwfilter' has no attribute {name!r}")
