"""scikit-learn estimators that export a predictor."""
