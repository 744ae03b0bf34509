"""Size reserve from draws of wind, load and outages."""
