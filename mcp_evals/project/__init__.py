"""The user's project: its root, settings, files, checkouts and git repository."""
