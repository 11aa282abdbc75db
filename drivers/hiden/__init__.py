"""Hiden quadrupoles, over their ASCII protocol."""
