"""Make instances by the paper's recipe."""
