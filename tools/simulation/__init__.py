"""The parts of `tools/simulate.py`, which tests use too."""
