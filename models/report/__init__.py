"""The HTML page that each training writes."""
