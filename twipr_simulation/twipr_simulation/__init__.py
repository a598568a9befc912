"""Simulated robots, the channels between them and the host, and an emulated brick."""
