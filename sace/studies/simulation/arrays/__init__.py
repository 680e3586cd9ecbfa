"""Every sample as an array, in fields.nc."""
