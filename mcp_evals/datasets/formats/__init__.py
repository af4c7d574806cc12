"""The test sets of other tools and benchmarks. `known.py` has the table of them."""
