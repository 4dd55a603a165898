"""One optimisation problem: its centring, scaling and start, shared by `solve` and `fit`."""
