"""A user's own algorithm in Python: a module's function by name, or a function itself."""
