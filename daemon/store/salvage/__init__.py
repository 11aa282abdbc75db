"""Finding damage in a database, and carrying over all that can still be read."""
