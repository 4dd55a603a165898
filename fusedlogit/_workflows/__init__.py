"""The everyday calls. They only wire the data, the engine and the results together."""
