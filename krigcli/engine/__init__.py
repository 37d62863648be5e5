"""The numerics: arrays in, arrays out, with no files and no printing."""
