"""Geostatistics from the command line. The commands are the interface; this package is internal."""

__version__ = "1.0.0"
