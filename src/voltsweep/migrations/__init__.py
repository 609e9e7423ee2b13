"""All that keeps the stores of earlier releases open. The rest of voltsweep sees only today's format.

Format 1 of the ledger was written by the first two releases, ee62ddf and cd6e40c. `tests/released` has a store of each.
"""
