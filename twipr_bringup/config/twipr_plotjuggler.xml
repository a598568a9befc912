<?xml version="1.0" encoding="UTF-8"?>
<root>
  <tabbed_widget name="Main Window" parent="main_window">
    <Tab tab_name="twipr" containers="1">
      <Container>
        <DockSplitter orientation="-" count="4" sizes="0.25;0.25;0.25;0.25">
          <DockSplitter orientation="|" count="2" sizes="0.5;0.5">
            <DockArea name="Pitch (rad)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/telemetry/filtered_pitch" color="#1f77b4"/>
              </plot>
            </DockArea>
            <DockArea name="Pitch rate (rad/s)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/telemetry/pitch_rate" color="#1f77b4"/>
              </plot>
            </DockArea>
          </DockSplitter>
          <DockSplitter orientation="|" count="2" sizes="0.5;0.5">
            <DockArea name="Wheel angle (rad)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/telemetry/wheel_angle" color="#1f77b4"/>
                <curve name="/telemetry/reference_wheel_angle" color="#d62728"/>
              </plot>
            </DockArea>
            <DockArea name="Wheel rate (rad/s)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/telemetry/wheel_rate" color="#1f77b4"/>
                <curve name="/telemetry/reference_wheel_rate" color="#d62728"/>
              </plot>
            </DockArea>
          </DockSplitter>
          <DockSplitter orientation="|" count="2" sizes="0.5;0.5">
            <DockArea name="Yaw (rad)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/telemetry/yaw" color="#1f77b4"/>
                <curve name="/telemetry/reference_yaw" color="#d62728"/>
              </plot>
            </DockArea>
            <DockArea name="Yaw rate (rad/s)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/telemetry/yaw_rate" color="#1f77b4"/>
                <curve name="/telemetry/reference_yaw_rate" color="#d62728"/>
              </plot>
            </DockArea>
          </DockSplitter>
          <DockSplitter orientation="|" count="2" sizes="0.5;0.5">
            <DockArea name="Age of the applied sequence (periods)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/telemetry/age" color="#1f77b4"/>
              </plot>
            </DockArea>
            <DockArea name="Voltage (V)">
              <plot mode="TimeSeries" style="Lines">
                <curve name="/telemetry/voltage_left" color="#1f77b4"/>
                <curve name="/telemetry/voltage_right" color="#d62728"/>
              </plot>
            </DockArea>
          </DockSplitter>
        </DockSplitter>
      </Container>
    </Tab>
    <currentTabIndex index="0"/>
  </tabbed_widget>
  <use_relative_time_offset enabled="1"/>
  <previouslyLoaded_Streamer name="ROS2 Topic Subscriber"/>
</root>
