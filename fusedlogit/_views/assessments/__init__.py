"""The printout and the plot of each result of `assess`."""
