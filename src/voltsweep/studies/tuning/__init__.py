"""Tune an algorithm by Taguchi's method and with Optuna, and judge both on instances that neither has seen."""
