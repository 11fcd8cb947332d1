"""Closed-loop tracking: the tracker says which beams to sound, and the caller's radio answers."""
