"""Importing an eval file, and noting what it is made of."""
