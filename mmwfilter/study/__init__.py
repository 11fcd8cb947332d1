"""Experiments: scenarios, Monte Carlo, bounds, tuning, runs on recorded data, and plots."""
