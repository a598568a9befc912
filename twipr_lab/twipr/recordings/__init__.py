"""Runs as columns of numbers: read from bags, NCSbench folders and tables, and written as bags."""
