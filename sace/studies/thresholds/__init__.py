"""What the studies of passage times and of rare transitions share."""
