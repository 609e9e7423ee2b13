"""A program in any language as an algorithm. A YAML file describes it."""
