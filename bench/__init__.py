"""Benchmarks. `python -m bench --help` describes the comparison with other packages."""
