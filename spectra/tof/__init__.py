"""The chain's steps for PTR-TOF spectra (after Cappellin and colleagues)."""
