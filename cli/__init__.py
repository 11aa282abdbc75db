"""The ionnose command: parses, calls, prints."""
