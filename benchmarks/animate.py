"""Draw docs/track.gif: ``python benchmarks/animate.py``."""

from pathlib import Path

import mmwfilter as mf

if __name__ == "__main__":
    run = mf.track(record=True, wide_beams=True)
    mf.animate_track(run.sel(slot=slice(260, 400, 2)), Path(__file__).parents[1] / "docs/track.gif")
