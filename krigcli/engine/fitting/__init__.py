"""Estimation of model parameters, and the choice among models."""
