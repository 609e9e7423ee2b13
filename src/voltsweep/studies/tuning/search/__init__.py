"""Optuna's stage: rounds of trials that a model proposes, and a race of the most promising."""
