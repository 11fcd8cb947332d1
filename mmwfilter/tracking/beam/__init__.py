"""`BeamTracker`, for arrays that can be steered. docs/equations.md has its numbered equations."""

from mmwfilter.tracking.beam.tracker import BeamTracker

__all__ = ["BeamTracker"]
