"""The objects of agent frameworks, as tasks."""
