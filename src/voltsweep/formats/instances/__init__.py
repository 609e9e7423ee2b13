"""Assemble an instance from its file and the tables that it names."""
