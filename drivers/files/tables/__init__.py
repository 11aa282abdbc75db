"""Delimited text and workbooks, with a row for each sample."""
