"""Scores of predictions, on the host and for many grid points at once."""
