"""The robots that the agent runs on. Each has a `Hardware`, and the probes of `twipr doctor`."""
