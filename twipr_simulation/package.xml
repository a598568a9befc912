<?xml version="1.0"?>
<package format="3">
  <name>twipr_simulation</name>
  <version>0.2.0</version>
  <description>Simulated robots, channels and their traces, and the emulated brick.</description>
  <maintainer email="maintainers@users.noreply.twipr.example">twipr maintainers</maintainer>
  <license>MIT</license>

  <exec_depend>python3-numba</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>twipr_brick</exec_depend>
  <exec_depend>twipr_common</exec_depend>
  <exec_depend>twipr_controller</exec_depend>
  <exec_depend>twipr_description</exec_depend>
  <exec_depend>twipr_driver</exec_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
