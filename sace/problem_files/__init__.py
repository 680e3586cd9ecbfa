"""Problem files: from TOML text to the objects and studies of the Python API."""
