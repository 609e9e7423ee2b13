"""What `voltsweep init` writes: a made-up town, or a city that is drafted from a user's table."""
