"""Keeping each instrument connected and scanning."""
