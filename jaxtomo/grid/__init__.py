"""3-D refraction and reflection tomography on a grid."""
