"""The medium that a fleet shares, which sees every packet: link, slots, or a user's network."""
