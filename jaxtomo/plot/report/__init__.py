"""report.html: one file, with no script and no link to anything outside it."""
