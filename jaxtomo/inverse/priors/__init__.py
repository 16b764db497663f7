"""What is believed of a model before the picks are seen: covariances and penalties."""
