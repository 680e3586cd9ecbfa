"""Draw normals, and take sine series to the nodes of a grid."""
