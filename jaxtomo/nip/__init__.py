"""NIP-wave tomography from CRS attributes."""
