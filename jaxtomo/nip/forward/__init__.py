"""The attributes of normal rays, and their derivatives."""
