"""Studies that clear or dispatch a market many times."""
