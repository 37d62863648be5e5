"""Covariance families, the model language, and kernels built from them."""
