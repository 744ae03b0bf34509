"""Ways to find the whole-number decisions, and a bound."""
