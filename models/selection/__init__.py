"""Choosing a few channels."""
