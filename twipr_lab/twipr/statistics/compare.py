"""Where `twipr.compare` looks for the comparison."""

from twipr.sweeps.compare import compare as compare
