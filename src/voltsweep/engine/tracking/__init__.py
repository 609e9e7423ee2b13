"""The only package that imports MLflow, and only in processes of its own."""
