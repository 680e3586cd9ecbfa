"""First passage times, by plain sampling."""
