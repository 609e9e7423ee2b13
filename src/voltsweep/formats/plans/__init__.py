"""Read a plan, and write it in each of its formats."""
