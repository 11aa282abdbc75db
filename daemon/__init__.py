"""The running process, its store, and the ways to talk to it."""
