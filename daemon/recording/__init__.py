"""The one writer, which commits scans and results before they are published."""
