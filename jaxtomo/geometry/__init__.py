"""How the sensors of a survey are laid out, as far as the picks show. It needs only NumPy."""
