"""The chain's steps for quadrupole spectra and tables."""
