"""Printouts and plot helpers, in which users' text stays text."""
