"""The pick files of RAYINVR (Zelt & Smith 1992)."""
