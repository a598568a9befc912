"""Seeded models of the network between agent and driver."""
