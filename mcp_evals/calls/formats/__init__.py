"""One reader for each provider's wire format."""
