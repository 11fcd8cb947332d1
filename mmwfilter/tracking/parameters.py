"""The parameters of the two link trackers. docs/equations.md says where each enters.

A width is the distance from a beam's peak to its first null. Amplitudes are over the noise's.
"""

from dataclasses import dataclass

PILOT_PRICE = 0.013  # share of a slot's rate that a pilot must win to be sent


@dataclass(frozen=True)
class Model:
    """What the trackers take paths and radios to do."""

    # Both trackers.
    acceleration: float = 0.016  # widths/slot: the least by which a path's rate changes in a slot
    reach: float = 2.6  # widths within which a path that vanished is likeliest to turn up
    lifetime: float = 40.0  # slots that a path lives, and between its turns or its blockages
    learning_rate: float = 0.18  # share per slot by which a learned value follows new readings
    threshold: float = 2.0  # amplitude at which one pilot detects a path half of the time

    # BeamTracker.
    damping: float = 0.19  # per slot: how fast an erratic rate dies away
    turn: float = 0.2  # widths/slot: by how much a sudden turn changes a rate
    agility: float = 4.5  # slots' worth of learned acceleration that a sudden turn adds
    amplitude_drift: float = 0.034  # share by which a path's mean amplitude wanders in a slot
    fading: float = 0.25  # share by which one slot's amplitude differs from that, until learned
    glint: float = 0.3  # the variance of a slot's direction, over the relative one of its fading
    blockage: float = 9.0  # slots for which a path that vanished is expected back
    birth_rate: float = 0.005  # new paths per slot, on each level
    recurrence: float = 0.43  # births where a strong path was or vanished, against those anywhere
    confirmation: float = 0.6  # paths expected in one spot, at which it becomes a known path
    pointing_loss: float = 10.0  # nats that a squared width of error costs, later slots included
    switch_loss: float = 0.6  # nats of rate that are lost by serving the wrong one of two paths
    tail_scale: float = 1.12  # of the logistic tails of a direction, in its standard deviations
    wide_discount: float = 0.69  # share of a detection's value that a beam twice as wide keeps

    # CodebookTracker.
    reading_error: float = 0.25  # dB by which a reading strays, apart from the noise
    jitter: float = 0.06  # widths by which a lobe appears off its path in a slot
    width_drift: float = 0.15  # share by which a lobe's width may differ from the last slot's
    fade: float = 8.5  # dB by which its level changes in a slot
    ripple: float = 0.12  # dB by which a real main lobe strays from the model's
    spread: float = 0.13  # share of the peak's height by which weaker paths lift other beams
    lobe_renewal: float = 0.55  # per slot: how much faster residuals change on the main lobe
    newcomers: float = 0.003  # stronger paths that appear per slot, in a lobe beside the peak
    relocation: float = 9.0  # times as many appear besides, if the peak has lost all its height
    remote: float = 0.06  # the birth density far from the peak, against that near it
    surprise: float = 2.2  # deviations over its prediction at which a reading hints at a new path
    hinted: float = 0.1  # paths that such a reading adds at most, in a lobe beside it
    path_gain: float = 0.22  # dB that finding a path wins, for each slot that it has waited
    scatter: float = 3.0  # how far beams in no order stray, in deviations of the first sweep


MODEL = Model()
