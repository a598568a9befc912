# Something that was done to the robot or its link from outside the experiment.
# Reliable and transient local. The driver publishes it.

std_msgs/Header header

uint32 session  # The attempt that was under way, or the last one.
float64 time  # s since its loop closed.
string<=16 action  # start, stop, drive, push or impair. The other actions' fields are zero.

float64 speed  # drive: m/s, forward.
float64 yaw_rate  # drive: rad/s, to the left.
float64 force  # push: N, forward.
float64 duration  # push: s.
float64 loss  # impair: as in the service Impair.
float64 delay
bool cut
