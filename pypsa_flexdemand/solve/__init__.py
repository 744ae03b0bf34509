"""Clear a market: the search, its bounds, prices, and the causes of infeasibility."""
