"""Other tools' networks."""
