<?xml version="1.0"?>
<package format="3">
  <name>twipr_common</name>
  <version>0.2.0</version>
  <description>Settings, file reading and node plumbing that twipr's packages share.</description>
  <maintainer email="maintainers@users.noreply.twipr.example">twipr maintainers</maintainer>
  <license>MIT</license>

  <exec_depend>python3-bs4</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pandas</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <test_depend>python3-pytest</test_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
