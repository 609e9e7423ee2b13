"""The routing model, and the readable pricing behind every cost that a user sees."""
