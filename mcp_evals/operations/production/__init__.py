"""What a deployed application leaves and uses: traces, and versioned prompts."""
