"""Limits on what is read and made. Each is far above real use, and is listed in the manual."""

GRID_CELLS = 500_000_000
LINE_CHARACTERS = 1_000_000
JSON_DEPTH = 100
DECOMPRESSED_BYTES = 500_000_000
MODEL_FILE_BYTES = 1_000_000
CATEGORIES = 500
