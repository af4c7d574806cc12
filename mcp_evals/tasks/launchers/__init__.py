"""Scripts that a task starts in the project's own Node or Python."""
