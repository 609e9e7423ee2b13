"""The algorithms, and the compiled route kernel that they share."""
