"""What the nodes share. The rest of `twipr_common` loads no ROS."""
