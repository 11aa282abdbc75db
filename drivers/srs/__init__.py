"""The SRS RGA100, 200 and 300."""
