"""A simulated fermentation, measured by an emulated instrument and labelled by the real daemon."""
