"""Strong and weak errors against a reference, and their rates."""
