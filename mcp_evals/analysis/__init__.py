"""Pure functions over scores: intervals, tests, summaries and failure groups."""
