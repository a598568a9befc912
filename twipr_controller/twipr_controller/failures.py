"""Says where in a user's own code a controller failed."""
