"""Simulated fermentations, to feed the emulators."""
