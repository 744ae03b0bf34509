"""From a planner's solved year to one day of it."""
