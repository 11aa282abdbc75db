"""The chain from a scan to features."""
