"""A study's runs and zones as columns, read a page at a time, so that 100,000 runs fit in little memory."""
