"""Judges and people: preferences, feedback, labels, review, agreement and corrected scores."""
