"""Scans, and the chain that turns them into features. No I/O."""
