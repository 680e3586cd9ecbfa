"""Saddles of the energy between two stable states, with their barriers and rates."""
