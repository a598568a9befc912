"""The checks of `twipr doctor`."""
