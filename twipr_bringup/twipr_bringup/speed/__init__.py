"""The parts of `twipr speed` that need live processes."""
