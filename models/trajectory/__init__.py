"""The reference trajectory of good batches."""
