"""`CodebookTracker`, for a list of beams. docs/equations.md has its numbered equations."""

from mmwfilter.tracking.codebook.tracker import MAX_BEAMS, CodebookTracker

__all__ = ["MAX_BEAMS", "CodebookTracker"]
