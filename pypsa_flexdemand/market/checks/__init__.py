"""What is refused, or warned of, before a market is built."""
