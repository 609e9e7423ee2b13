"""What the runs so far say about any setting, tried or not."""
