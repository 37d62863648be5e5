"""Karhunen-Loève expansions, functional principal components and polynomial chaos."""
