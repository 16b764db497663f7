"""What a result folder shows: summary.json, the figures and report.html."""

DATA_FILES = ("model.nc", "velocity.nc", "residuals.csv", "summary.json", "settings-used.toml")
"""The files that every result has."""
