"""Empirical variograms: pairs, bins and estimators."""
