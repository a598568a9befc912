<?xml version="1.0"?>
<!-- base_link lies on the axle, x forward and z up. `plant` names a complete plant file. -->
<robot name="twipr" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="plant" default="../plants/ideal.yaml"/>
  <xacro:arg name="prefix" default=""/>
  <xacro:property name="prefix" value="$(arg prefix)"/>
  <xacro:property name="plant_file" value="$(arg plant)"/>
  <xacro:property name="p" value="${xacro.load_yaml(plant_file)}"/>
  <xacro:property name="wheel_inertia"
                  value="${p.get('wheel_inertia') or p.wheel_mass * p.wheel_radius**2 / 2}"/>

  <material name="body"><color rgba="0.85 0.85 0.85 1"/></material>
  <material name="tyre"><color rgba="0.1 0.1 0.1 1"/></material>

  <!-- No inertia on the root: KDL, and so robot_state_publisher, does not accept it. -->
  <link name="${prefix}base_link"/>

  <joint name="${prefix}body_joint" type="fixed">
    <parent link="${prefix}base_link"/>
    <child link="${prefix}body"/>
    <origin xyz="0 0 ${p.com_height}"/>
  </joint>
  <link name="${prefix}body">
    <inertial>
      <mass value="${p.body_mass}"/>
      <!-- The model counts the wheels' inertia about their diameters as part of the body's. -->
      <inertia ixx="${p.pitch_inertia + p.body_mass * (p.track**2 - p.depth**2) / 12 - wheel_inertia}"
               iyy="${p.pitch_inertia}"
               izz="${p.body_mass * (p.track**2 + p.depth**2) / 12 - wheel_inertia}"
               ixy="0" ixz="0" iyz="0"/>
    </inertial>
    <visual>
      <geometry><box size="${p.depth} ${0.8 * p.track} ${2 * p.com_height}"/></geometry>
      <material name="body"/>
    </visual>
  </link>

  <joint name="${prefix}imu_joint" type="fixed">
    <parent link="${prefix}body"/>
    <child link="${prefix}imu_link"/>
  </joint>
  <link name="${prefix}imu_link"/>

  <xacro:macro name="wheel" params="side sign">
    <joint name="${prefix}${side}_wheel_joint" type="continuous">
      <parent link="${prefix}base_link"/>
      <child link="${prefix}${side}_wheel"/>
      <origin xyz="0 ${sign * p.track / 2} 0"/>
      <axis xyz="0 1 0"/>
      <dynamics damping="${p.viscous_friction}"/>
    </joint>
    <link name="${prefix}${side}_wheel">
      <inertial>
        <mass value="${p.wheel_mass}"/>
        <inertia ixx="${wheel_inertia / 2}" iyy="${wheel_inertia}" izz="${wheel_inertia / 2}"
                 ixy="0" ixz="0" iyz="0"/>
      </inertial>
      <visual>
        <origin rpy="${pi / 2} 0 0"/>
        <geometry><cylinder radius="${p.wheel_radius}" length="${0.18 * p.track}"/></geometry>
        <material name="tyre"/>
      </visual>
      <collision>
        <origin rpy="${pi / 2} 0 0"/>
        <geometry><cylinder radius="${p.wheel_radius}" length="${0.18 * p.track}"/></geometry>
      </collision>
    </link>
  </xacro:macro>
  <xacro:wheel side="left" sign="1"/>
  <xacro:wheel side="right" sign="-1"/>
</robot>
