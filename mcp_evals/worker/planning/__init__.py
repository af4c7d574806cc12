"""Reading an eval's data before any case runs."""
