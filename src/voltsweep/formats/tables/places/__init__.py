"""A table of points or stations: its header is found, its columns are chosen, and a zone's rows are read."""
