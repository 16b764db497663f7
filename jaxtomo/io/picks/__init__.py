"""Files of picked traveltimes."""
