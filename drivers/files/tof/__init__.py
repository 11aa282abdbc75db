"""HDF5 files of time-of-flight mass spectrometers."""
