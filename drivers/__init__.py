"""Bytes to scans: live instruments, file readers and emulators."""
