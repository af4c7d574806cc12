"""What an eval is made of, and what its code can see of a run."""
