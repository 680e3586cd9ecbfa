"""Paths that each go on until an observable passes a threshold, however long that takes."""
