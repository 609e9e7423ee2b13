"""Copies a study's results to MLflow. Only this package imports MLflow, and only in processes of its own."""
