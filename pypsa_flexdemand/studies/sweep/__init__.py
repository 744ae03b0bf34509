"""A grid of variations."""
