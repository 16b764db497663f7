"""The times of a whole survey, and its Fréchet operator."""
