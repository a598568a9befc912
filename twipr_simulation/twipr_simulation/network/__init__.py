"""Seeded models of the network between agent and driver.

A channel gives each cycle's delays and losses in advance, whatever is sent. In `medium`, a network
is handed the packets of all robots, so their sizes and times matter.
"""
