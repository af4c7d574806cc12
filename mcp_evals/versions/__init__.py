"""The code that a run ran: taking it down by content, comparing it, and putting it back."""
