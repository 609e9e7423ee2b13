"""What compiled searches share: tables, route pricing and random numbers."""
