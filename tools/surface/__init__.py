"""Records what a release offers its users, so that a test can show that later versions still offer it."""
