"""What follows from a solution: derivatives, leverages, separation and λmax."""
