"""Figures, drawn from arrays and engine results."""
