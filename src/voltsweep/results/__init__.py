"""What the ledger says, computed once: runs, RPI, summaries, tests and findings. Nothing here draws or prints."""
