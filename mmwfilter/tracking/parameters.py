"""The parameters of the two link trackers. docs/equations.md says where each enters.

A width is the distance from a beam's peak to its first null. Amplitudes are over the noise's.
"""

from dataclasses import dataclass

PILOT_PRICE = 0.013  # share of a slot's rate that a pilot must win to be sent


@dataclass(frozen=True)
class Model:
    """What the trackers take paths and radios to do."""

    # Both trackers.
    acceleration: float = 0.011  # widths/slot: the least by which a path's rate changes in a slot
    turn: float = 0.17  # widths/slot: by how much a sudden turn changes it
    reach: float = 2.0  # widths within which a path that vanished is likeliest to turn up
    lifetime: float = 50.0  # slots that a path lives, and between its turns or its blockages
    learning_rate: float = 0.14  # share per slot by which a learned value follows new readings
    threshold: float = 2.0  # amplitude at which a probe detects a path half of the time

    # BeamTracker.
    amplitude_drift: float = 0.028  # share by which a path's mean amplitude wanders in a slot
    fading: float = 0.25  # share by which one slot's amplitude differs from that, until learned
    birth_rate: float = 0.0045  # new paths per slot, on each level
    diffusion: float = 0.35  # per slot: how fast the birth density spreads, for 16 antennas
    confirmation: float = 0.4  # paths expected in one spot, at which it becomes a known path
    horizon: float = 3.0  # slots beyond the data beam's for which a direction should be known
    switch_loss: float = 1.0  # nats of rate that are lost by serving the wrong one of two paths
    tail_scale: float = 1.1  # of the logistic tails of a direction, in its standard deviations
    wide_discount: float = 0.68  # share of a detection's value that a beam twice as wide keeps

    # CodebookTracker.
    reading_error: float = 0.1  # dB, at the floor
    ripple: float = 0.25  # dB: the least by which a real lobe strays from the model's
    jitter: float = 0.06  # widths by which a peak wanders in a slot, besides its rate
    fade: float = 11.0  # dB by which its level changes in a slot
    spread: float = 0.18  # share of the peak's height by which weaker paths lift other beams
    lobe_renewal: float = 0.37  # per slot: how much faster residuals change on the main lobe
    newcomers: float = 0.012  # stronger paths that appear per slot
    relocation: float = 0.15  # chance per slot that an absent path has turned up elsewhere
    outage: float = 15.0  # dB under its usual level at which a peak is as likely absent as present
    remote: float = 0.15  # the birth density far from the peak, against that near it
    scatter: float = 3.0  # how far beams in no order stray, in deviations of the first sweep


MODEL = Model()
