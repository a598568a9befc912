"""The robot's face in ROS: the link, the driver node, and the standard outputs."""
