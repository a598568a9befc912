"""What the robot is and what it is asked to do: parameters, equations and experiments."""
