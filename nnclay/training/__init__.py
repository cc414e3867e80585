"""Trainers, splits and the scikit-learn estimators."""
