"""What a result folder shows: summary.json, the figures and report.html."""
