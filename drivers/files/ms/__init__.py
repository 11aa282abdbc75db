"""Files of mass spectrometers."""
