"""The public functions. Each finds a method by its name and passes the work to it."""
