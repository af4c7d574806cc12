"""The only SQL: the history database and the cache."""
