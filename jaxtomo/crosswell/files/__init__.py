"""Wells, logs, horizons and models in files."""
