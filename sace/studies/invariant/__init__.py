"""Bounds on the Wasserstein error of the invariant measure."""
