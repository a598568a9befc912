"""Any Linux computer, with a user's class for its sensors and motors."""
