"""Readers, writers and the instance generator."""
