"""Home-built front ends that print one spectrum a line."""
