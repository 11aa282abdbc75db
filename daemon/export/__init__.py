"""Writing the record out for other programs."""

from .results import write_csv, write_jsonl

__all__ = ["write_csv", "write_jsonl"]
