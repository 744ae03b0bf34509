"""Sparse mixed-integer problems, and how to solve them. Nothing here imports PyPSA."""
