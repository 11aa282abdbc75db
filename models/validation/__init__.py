"""Estimating accuracy on samples that took no part in the fit."""
