"""A sweep: its file, its runs, and running them."""
