"""Many fits at once: grids, lanes, working sets and design matrices."""
