"""Millimetre-wave beam and channel tracking that plugs into filterpy.

The public interface is the names in ``__all__``, and `mmwfilter.symbolic`.
"""

from mmwfilter._version import __version__ as __version__
from mmwfilter.errors import DivergenceError, FormatError
from mmwfilter.filters.bilms import BiLMSFilter
from mmwfilter.filters.lms import LMSFilter
from mmwfilter.filters.nlms import NLMSFilter
from mmwfilter.filters.table import make_filter
from mmwfilter.filters.trials import filter_trials
from mmwfilter.io.results import load_study, save_study
from mmwfilter.io.trace import read_trace
from mmwfilter.models.arrays import ULA, UPA
from mmwfilter.models.conventions import (
    from_zenith_azimuth,
    to_matlab,
    to_sionna,
    to_zenith_azimuth,
)
from mmwfilter.models.measurement import BeamMeasurement, channel_matrix
from mmwfilter.models.process import ChannelProcess, LinearProcess
from mmwfilter.models.scene import street_scene
from mmwfilter.models.statespace import StateSpaceModel
from mmwfilter.models.trace import Trace
from mmwfilter.study.bound import cramer_rao_bound
from mmwfilter.study.execute import dask_executor
from mmwfilter.study.link import summarise_track, track
from mmwfilter.study.montecarlo import monte_carlo, summarise, sweep
from mmwfilter.study.paper import paper_studies
from mmwfilter.study.plots import plot_study
from mmwfilter.study.scenario import Scenario
from mmwfilter.study.trace_scenario import TraceScenario
from mmwfilter.study.tuning import tune_lms
from mmwfilter.tracking.beam import BeamTracker
