"""The chain's steps for GC-IMS and MCC-IMS runs."""
