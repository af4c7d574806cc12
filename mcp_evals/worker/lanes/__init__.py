"""Running trials side by side, in threads or as async tasks."""
