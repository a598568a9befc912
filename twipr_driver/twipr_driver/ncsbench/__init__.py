"""NCSbench's wire format on both sides, so that a lab can replace one half at a time."""
