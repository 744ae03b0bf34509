"""Policies for holding reserve, tried on past days."""
