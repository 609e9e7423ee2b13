"""A study in one zip file, which a reviewer can check: its format, writing it, and verifying it."""
