"""Differential mobility spectrometry."""
