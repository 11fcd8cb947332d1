"""Filters and smoothers with filterpy's predict/update calls. Start with `lms` and `bilms`."""
