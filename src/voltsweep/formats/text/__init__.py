"""Bytes, text, numbers and documents, as people save them."""
