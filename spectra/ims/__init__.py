"""The chain's steps for stand-alone ion mobility spectra."""
