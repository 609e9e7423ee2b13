"""Sweeps, tuning, statistics and simulation."""
