"""Readers of files."""

from .samples import read_batches, read_samples, read_scans
from .text import read_text

__all__ = ["read_batches", "read_samples", "read_scans", "read_text"]
