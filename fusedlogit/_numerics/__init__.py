"""Numerical routines that know nothing of losses, penalties or data."""
