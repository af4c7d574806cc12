"""What an eval is made of. Imports nothing else from the package, and nothing heavy."""
