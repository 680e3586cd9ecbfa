"""One study at every point of a grid of values."""
