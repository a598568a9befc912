# One cycle as named scalars, for plots and bags. Reliable, and outside the loop.

uint8 IDLE=0
uint8 CALIBRATING=1
uint8 LIFTING=2
uint8 BALANCING=3

uint8 OFF=0
uint8 NETWORK=1
uint8 LOCAL=2
uint8 STANDBY=3

uint8 FAULT_GYRO=1
uint8 FAULT_LEFT_MOTOR=2
uint8 FAULT_RIGHT_MOTOR=4
uint8 FAULT_BATTERY=8
uint8 FAULT_EMULATED=64  # No fault: the devices are those of the rig.
uint8 FAULT_UNTOLD=128  # The agent is too old to say.

std_msgs/Header header  # The driver's clock when the sample reached it.

uint32 session  # Changes with each attempt.
uint32 cycle  # Counts the samples of a session.
int32 step  # Cycles since the loop closed; -1 before.
uint32 program  # Checksum of the program that the agent holds; 0 for none.
uint8 phase  # IDLE, CALIBRATING, LIFTING or BALANCING.
uint8 reason  # Why the last attempt ended; docs/reference.md lists the codes.
uint8 source  # Who decided the applied input: OFF, NETWORK, LOCAL or STANDBY.
uint8 delay  # Periods from a sample to the first input that answers it.
uint8 age  # The column that is applied: 0 unless sequences are late or lost.
bool lost  # The sequence that was due at this sample did not come in time.
float64 period  # s, nominal.
float64 time  # s since the loop closed, on the robot's clock.

# The paper's estimates, in rad and rad/s. Forward and left are positive.
float64 wheel_angle
float64 pitch
float64 wheel_rate
float64 pitch_rate
float64 yaw
float64 yaw_rate
float64 wheel_integral  # rad s, of the wheel angle's error.
float64 filtered_pitch  # rad, by the agent's linear filter: free of the gyro's drift.

float64 reference_wheel_angle
float64 reference_wheel_rate
float64 reference_yaw
float64 reference_yaw_rate

float64 gyro_rate  # rad/s, raw.
float64 gyro_offset  # rad/s, found at rest.
float64 motor_left  # rad against the body, since the loop closed.
float64 motor_right
float64 battery_voltage  # V.
float64 voltage_left  # V, really applied from this sample on.
float64 voltage_right

# Timing, in s on the robot's clock. NaN where there is no such event.
float64 interval  # Since the last sample.
float64 read_time  # Start of the last cycle to its sample being sent.
float64 round_trip  # Sample taken to answer received, for a sequence that starts to act now.
float64 actuation_delay  # Age of the sample that the applied input rests on.
float64 slack  # Time to spare in the last cycle; negative on an overrun.

uint32 lost_total  # Cycles of this attempt with `lost` set.
uint32 longest_burst  # Most cycles in a row without a new sequence.
uint32 standby_total
uint32 overruns  # Since the agent started.
uint32 rejected  # Packets refused as late, repeated, malformed or forged, since it started.
# Like `faults`, this sits where older messages have padding, so those still decode.
uint32 late_total  # Those of lost_total that arrived after all.

# Known only in simulation, where telemetry covers lost samples too. NaN on a real robot.
float64 true_wheel_angle
float64 true_pitch
float64 true_wheel_rate
float64 true_pitch_rate
float64 true_yaw
float64 true_yaw_rate
bool sample_lost  # The channel dropped this sample.
uint8 faults  # Failed devices, as the sum of the FAULT_ bits. Their readings are NaN.

# The host's share of round_trip, in s on the host's clock; NaN if no answer came.
float64 host_time  # Sample received by the driver to sequence sent by it.
float64 compute_time  # The controller's part of that.
