"""Declare the market on a network, read it back, and check it."""
