"""The settings that Optuna may try."""
