"""What users call to put a market on a network."""
