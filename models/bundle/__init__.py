"""A model with its provenance, as one file."""

from .bundle import Bundle

__all__ = ["Bundle"]
