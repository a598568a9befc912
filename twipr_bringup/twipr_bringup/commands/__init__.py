"""The commands that need ROS, a robot or the checkout. They are made as `twipr.commands` are."""
