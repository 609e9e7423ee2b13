"""Experiments on electric-vehicle routing."""
