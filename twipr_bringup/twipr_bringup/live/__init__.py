"""`twipr run`: supervising, recording and showing a live system."""
