"""MKS quadrupoles (Microvision, e-Vision, Cirrus), over their ASCII protocol."""
