"""Traces of ns-3's mmWave module: the blocks of Q-D text, but with delays in nanoseconds."""

import numpy as np

from mmwfilter.io.reading import Reading
from mmwfilter.io.roles.rays import Rays, from_decibels
from mmwfilter.io.tools.blocks import Blocks


def is_ns3(blocks: Blocks) -> bool:
    """Tell it from Q-D by the usual delay: 0.5 is 15 cm in nanoseconds, and no link in seconds."""
    delays = blocks.values[0][blocks.values[0] > 0]
    return bool(len(delays) and np.median(delays) > 0.5)


def read_ns3(blocks: Blocks, reading: Reading, vertical: str | None) -> Rays:
    """Return the rays as the module uses them: their phase comes from the delay alone.

    Its own traces hold elevations, but its code takes zenith angles, so files of both kinds exist.
    Unless `vertical` says which, it is the one that puts most rays near the horizon.
    """
    counts, (delay, decibels, phase), angles = blocks.counts, blocks.values[:3], blocks.values[3:]
    opening = (blocks.lines - blocks.lines[0]) % 8 == 0
    if opening[counts > 0].all():  # a step with no path has eight lines too, which may hold zeros
        counts = counts[opening]
    vertical = vertical or ("zenith" if np.mean(angles[::2] > 45) > 0.5 else "elevation")
    if vertical == "elevation":
        angles[::2] = 90 - angles[::2]
    reading.layout = "an ns-3 mmWave trace"
    reading.units = {"delay": "ns", "gain": "dB", "angles": f"deg of {vertical}"}
    if phase.any():
        reading.warnings.append("its phases are left out, as ns-3 neither defines nor uses them")
    fields = np.vstack([delay * 1e-9, np.radians(angles)])
    return Rays(counts, from_decibels(decibels, np.zeros_like(phase)), fields, phase="bare")
