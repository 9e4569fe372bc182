"""One file for each sensor: its columns, its errors and its measurement model."""
