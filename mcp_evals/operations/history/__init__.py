"""Showing, exporting, accepting and removing stored runs."""
