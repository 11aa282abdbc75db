"""What a fitted learner leaves in the bundle. NumPy alone: the daemon never loads scikit-learn."""
