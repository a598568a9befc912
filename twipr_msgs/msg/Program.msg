# What a controller asks of the agent. Reliable and transient local, sent again on a change.
# The on-board law takes effect at once, the rest with the next attempt.

std_msgs/Header header
string<=64 controller  # As in ControlSequence.

bool local  # The on-board law closes the loop, and no sequence is played.
bool standby  # The on-board law takes over when sequences stay away.
bool use_filter  # That law acts on the filter's state, not on the paper's estimates.
uint8 delay  # Periods from a sample to the first input that answers it.
float64 period  # s.
# s into the delay's last period, after which an answer is dropped. If it equals the period, none
# is: a late one is applied from the column of its age on.
float64 timeout
float64 duration  # s to balance.
float64 filter_time  # s, the time constant that smooths the reference steps.
float64 wheel_radius  # m.
float64 track  # m.
float64 rest_pitch  # rad, when lying down or on a stand.
float64 voltage_limit  # V.

# 2 x 7, row by row, of u = -gain e. The errors are those of: wheel integral, wheel angle,
# pitch, wheel rate, pitch rate, yaw, yaw rate.
float64[<=14] gain
# 5 x 8, row by row. Maps wheel angle, pitch, their rates, gyro bias, mean voltage, calibrated
# gyro rate and mean motor angle to the first five of these one period later.
float64[<=40] filter
# Reference steps, three numbers each: time (s), wheel rate (rad/s), yaw (rad).
float64[<=144] steps
