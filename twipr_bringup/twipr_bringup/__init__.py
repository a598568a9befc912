"""Starts and supervises the system: the twipr command and what the launch files share."""
