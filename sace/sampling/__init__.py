"""The one loop behind every study: levels advance on a Wiener path, and observers reduce them."""
