"""Times and derivatives of direct rays between wells."""
