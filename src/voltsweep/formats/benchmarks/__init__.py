"""The public benchmark formats, each read as an instance with one zone."""
