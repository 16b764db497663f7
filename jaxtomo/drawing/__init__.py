"""What the figures of all methods share. The public names are in `jaxtomo.plot`."""
