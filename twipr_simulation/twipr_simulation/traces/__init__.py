"""Readers for measured traces, one for each kind of file. `files.py` picks among them."""
