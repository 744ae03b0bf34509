"""The hook: the first stage, and its links to PyPSA's scenarios."""
