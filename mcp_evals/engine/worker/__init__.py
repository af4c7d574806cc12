"""The side of the engine that holds user code."""
