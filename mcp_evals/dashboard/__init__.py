"""The dashboard: a local web front over the same operations."""
