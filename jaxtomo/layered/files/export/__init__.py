"""Writing a layered model for RAYINVR and tomo2d, and measuring what that costs in time."""
