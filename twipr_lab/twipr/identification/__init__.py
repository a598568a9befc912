"""Fits a plant to a recording. `fit.identify` does it, and `plant_file` writes the result."""
