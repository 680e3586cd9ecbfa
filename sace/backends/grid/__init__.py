"""One path on a box, with no stored mesh or matrix: stencils, fast transforms and threads."""
