"""The measurements of `twipr speed`."""
