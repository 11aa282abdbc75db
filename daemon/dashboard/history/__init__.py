"""What a page draws of the past, read from the database in the dashboard's own process."""
