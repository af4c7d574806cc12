"""What runs in the project's interpreter, and the messages by which the engine talks to it."""
