<?xml version="1.0"?>
<package format="3">
  <name>twipr_bringup</name>
  <version>0.2.0</version>
  <description>Launch files, viewer layouts and the twipr command.</description>
  <maintainer email="maintainers@users.noreply.twipr.example">twipr maintainers</maintainer>
  <license>MIT</license>

  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>openssh-client</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-rich</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2bag</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosbag2_storage_mcap</exec_depend>
  <exec_depend>rqt_plot</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>
  <exec_depend>twipr_lab</exec_depend>
  <exec_depend>twipr_brick</exec_depend>
  <exec_depend>twipr_common</exec_depend>
  <exec_depend>twipr_controller</exec_depend>
  <exec_depend>twipr_description</exec_depend>
  <exec_depend>twipr_driver</exec_depend>
  <exec_depend>twipr_msgs</exec_depend>
  <exec_depend>twipr_simulation</exec_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
