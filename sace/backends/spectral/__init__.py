"""The back end for the spectral discretisation. States stay values on the box's grid."""
