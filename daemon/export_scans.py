"""The released place of two public names."""

from .export.scans import write_mzml, write_table

__all__ = ["write_mzml", "write_table"]
