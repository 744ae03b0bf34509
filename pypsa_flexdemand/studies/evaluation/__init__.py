"""How a first stage fares in new scenarios."""
