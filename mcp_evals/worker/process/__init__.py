"""The worker as an operating-system process: how it starts, talks and ends."""
