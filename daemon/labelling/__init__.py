"""From an instrument's scans to results."""
