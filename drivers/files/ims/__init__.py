"""Files of ion mobility spectrometers."""
