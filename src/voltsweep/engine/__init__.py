"""Jobs, the Ray actors that run them, the ledger and MLflow."""
