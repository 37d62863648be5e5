"""Spaces, grids, functionals, quadrature and neighbour search."""
