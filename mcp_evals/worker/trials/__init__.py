"""Running one case's trials, and reducing them to its result."""
