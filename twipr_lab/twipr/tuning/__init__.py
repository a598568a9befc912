"""Finds the observer's values, and measures what each of its parts buys."""
