"""Histograms of u, and on boxes the structure factor, the correlation function and a length."""
