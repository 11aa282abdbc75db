"""Storing scans and results: the one writer, which commits them and only then publishes them."""
