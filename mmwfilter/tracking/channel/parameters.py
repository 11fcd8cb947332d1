"""What `ChannelTracker` assumes of a channel. The manual's page on the channel has the equations.

Lengths are in widths: a beam's width in direction cosine, or 1/bandwidth in delay. Times are in
slots, and evidence is in nats. A pair holds the value for an angle and that for a delay.
"""

# Motion, as standard deviations
WALK = 0.015, 0.03  # of a place's random step
ACCELERATION = 0.002, 0.01  # of its rate's
BIRTH_RATE = 0.04, 0.2  # of a new path's rate
CELL_SPREAD = 0.3  # of a place about its cell of the grid
LOST_SPREAD = 2.0  # beyond which a path is dropped
AGILITY = 0.3, 400.0  # the range of the learned factor on the process noise
AGILITY_STEP = 0.3  # how fast that factor is learned
RELINEARISE = 0.1  # the RMS step, weighted by power, after which the EKF iterates once

# Jumps
JUMP_PROBABILITY = 0.005  # per slot and end
JUMP_SCALE = 2.0  # half of all jumps are shorter
JUMP_RATE = 0.2  # the deviation that a jump adds to the rate
NEAR = 0.75  # a move that is left to the filter
ODDS_MEMORY = 0.5  # per slot, of the odds that a path is elsewhere
ALIKE = 0.5  # the correlation, in delay and at the other end, of a path and its ghost
CELL_ODDS = 100.0  # the most by which one slot favours another cell
CELL_MISMATCH = 0.03  # the share of a path's energy that its nearest cell does not explain

# Birth and death
SEARCH_SLOTS = 4  # whose residuals are searched together
BIRTH_ODDS = -5.0  # the log-odds at which a candidate is tried as a path
BIRTH_POWER = 0.15  # the median power of a new path, over that of all known ones
CLUSTERED = 0.7  # the share of new paths whose direction at an end is near a recent path's
CLUSTER_MEMORY = 0.8  # per slot, of those directions
POWER_MEMORY = 0.6  # per slot, of a path's power
MOST_ENERGY = 4.0  # times the slot's energy: the margin on the power that a path may grow to
DEATH_RATE = 0.5  # the log-odds of existence that a path loses per slot
MOST_ODDS = 6.0  # and the most that it carries into the next slot

# Beams
EXPLORING = 0.25  # the least share of the beams that search
ACCURATE = 3e-4  # the paths' relative error at which half of the beams search
FAIRNESS = 0.25  # a path's share of the other beams is its power to this exponent
DITHER = 0.25  # their offset from the path
HEDGE = 4.0  # their power in another direction, over the odds that the path is there
HEDGE_LOBES = 8  # among which that power is shared
DETECTABLE = 50.0  # the SNR, summed over tones, that a searching beam leaves to a path
SOUGHT = 0.01, 5000.0  # its path is no weaker than this share of the known SNR, or of the second
DIGITAL_TARGETS = 4  # per symbol of a digital receiver
DRAWS = 32  # of the beams, of which the best is sent
