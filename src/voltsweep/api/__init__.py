"""The functions that `voltsweep` exports. Each command is one call here."""
