"""What the runs of a sweep say: rankings, tests and curves. Nothing here draws."""
