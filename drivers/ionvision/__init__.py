"""Olfactomics IonVision, a differential mobility spectrometer, over its HTTP API."""
