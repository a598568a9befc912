"""Readers for measured traces, one for each kind of file. `channel.traces` picks among them."""
