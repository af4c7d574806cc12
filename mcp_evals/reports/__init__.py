"""What operations return, as text for agents and people, and as files for other programs."""
