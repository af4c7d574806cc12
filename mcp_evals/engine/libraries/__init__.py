"""Runs `@delegated` functions for workers, in processes that have our own environment."""
