"""The one error that bad input raises."""


class InputError(ValueError):
    """A file, setting or array cannot be used. The message says where, and what to change."""
