"""Draw normals, and take series of waves to the nodes of a grid."""
