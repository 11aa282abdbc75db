"""Writing the record out for other programs, and for people."""

from .batch_report import render_batch_report
from .models import active_bundle
from .results import results_table, write_csv, write_jsonl
from .scans import scans_table, write_mzml, write_table
from .workbook import write_xlsx

__all__ = [
    "active_bundle",
    "render_batch_report",
    "results_table",
    "scans_table",
    "write_csv",
    "write_jsonl",
    "write_mzml",
    "write_table",
    "write_xlsx",
]
