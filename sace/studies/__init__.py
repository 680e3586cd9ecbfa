"""The studies. Each has a folder with its function, its result class and its figure."""
