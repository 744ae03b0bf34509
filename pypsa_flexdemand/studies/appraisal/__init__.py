"""Whether an investment in flexibility is worth what it costs."""
