"""Trials over a grid of settings: on all cores or a cluster, and kept through an interruption."""
