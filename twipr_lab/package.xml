<?xml version="1.0"?>
<package format="3">
  <name>twipr_lab</name>
  <version>0.2.0</version>
  <description>The Python package twipr: sweeps, reports, identification and all else that needs no ROS.</description>
  <maintainer email="maintainers@users.noreply.twipr.example">twipr maintainers</maintainer>
  <license>MIT</license>

  <exec_depend>python3-filelock</exec_depend>
  <exec_depend>python3-joblib</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numba</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pandas</exec_depend>
  <exec_depend>python3-pil</exec_depend>
  <exec_depend>python3-pip</exec_depend>
  <exec_depend>python3-psutil</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>twipr_brick</exec_depend>
  <exec_depend>twipr_common</exec_depend>
  <exec_depend>twipr_controller</exec_depend>
  <exec_depend>twipr_description</exec_depend>
  <exec_depend>twipr_driver</exec_depend>
  <exec_depend>twipr_simulation</exec_depend>
  <!-- Last, since rosdep keeps this order. Without apt's SciPy and Matplotlib, pip pulls NumPy 2. -->
  <exec_depend>python-control-pip</exec_depend>
  <exec_depend>python3-rosbags-pip</exec_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>twipr_msgs</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
