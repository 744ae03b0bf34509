"""The checked view of a network that everything else reads."""
