"""Setting a project up, and writing and checking its evals."""
