"""Reading, exporting and removing stored runs."""
