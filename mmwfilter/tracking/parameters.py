"""The tuned numbers of the two trackers. ``benchmarks/tune.py`` searches for better ones.

A width is the distance from a beam's peak to its first null.
"""

from dataclasses import astuple, dataclass, fields

import numpy as np

PILOT_PRICE = 0.013  # share of a slot's rate that a pilot must win to be sent


@dataclass(frozen=True)
class Model:
    """What the trackers take paths and radios to do."""

    # Both: how paths move, come and go.
    agility: float = 0.011  # widths/slot²: the least by which a path's rate changes
    swerve: float = 0.26  # share of its rate that changes in a slot besides, as for a passing car
    jump: float = 0.17  # widths: how far a sudden turn takes it
    reach: float = 2.0  # widths within which a path that vanished is likeliest to turn up
    birth: float = 0.006  # new paths a slot within 4 dB of any one level
    memory: float = 50.0  # slots that a path lives, and between its jumps or blockages
    learning: float = 0.14  # share a slot by which what is learned gives way to new readings

    # BeamTracker: amplitudes, in those of the noise.
    drift: float = 0.028  # share a slot by which a path's mean amplitude wanders
    diffuse: float = 0.22  # share of its amplitude that is other rays in the beam, until learned
    blur: float = 0.02  # share a slot of unknown paths that moves to each next cell and level
    audible: float = 2.0  # deviations of noise at which a probe hears a path half of the time
    horizon: float = 2.5  # slots beyond the data beam's for which a direction should be known
    watch: float = 1.0  # nats of rate that are lost by serving the wrong one of two paths
    vagueness: float = 0.68  # share of a find's worth that is left when a beam is twice as wide
    lean: float = 0.91  # share of the lowest readings' amplitude that is noise, not weak paths

    # CodebookTracker: powers, in dB over the floor.
    fade: float = 3.0  # dB/slot: how the peak's level changes
    noise: float = 0.1  # dB: a reading's error at the floor
    ripple: float = 0.35  # dB: the least by which a real lobe's top strays from the model's
    flank: float = 0.25  # exponent: down the lobe, that error grows as 1 / gain^flank
    spread: float = 0.17  # share of the peak's height by which weaker paths lift other beams
    scatter: float = 2.0  # how far beams in no order stray, in deviations of the first sweep
    flight: float = 0.05  # chance that a peak which just jumped or faded is now elsewhere
    remote: float = 0.16  # odds of a path far from the peak, against one near it
    thrift: float = 6.0  # slots' worth of probes owed that raise their price e-fold

    def record(self) -> np.void:
        """Return the parameters as the kernels take them."""
        return np.array([astuple(self)], [(field.name, float) for field in fields(self)])[0]


MODEL = Model()
