"""Sees the model calls that an application makes with its own client, to count, trace and replay them."""
