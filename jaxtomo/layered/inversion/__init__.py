"""A layered model as an inverse problem: its start, its unknowns and its refinement."""
