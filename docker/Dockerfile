# Build from the repository's root: docker build -f docker/Dockerfile --target host .
FROM ros:jazzy-ros-base AS base
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
WORKDIR /opt/twipr
# Some dependencies come from pip, and nothing else in this image minds.
ENV PIP_BREAK_SYSTEM_PACKAGES=1
# Keeps pip, and rosdep's calls of it, to the tested versions of what apt does not provide, and from
# replacing the NumPy that Jazzy's messages were compiled against.
ENV PIP_CONSTRAINT=/opt/twipr/constraints.txt
COPY tools/ranges.txt .
RUN grep -E "^(control|dpkt|fsspec|joblib|mfusepy|numba|rosbags|viser)>" ranges.txt > constraints.txt \
    && echo "numpy<2" >> constraints.txt

# The manifests come first, so that a change in the code leaves the installed packages cached.
COPY twipr_msgs/package.xml src/twipr_msgs/
COPY twipr_brick/package.xml src/twipr_brick/
COPY twipr_common/package.xml src/twipr_common/
COPY twipr_simulation/package.xml src/twipr_simulation/
COPY twipr_description/package.xml src/twipr_description/
COPY twipr_driver/package.xml src/twipr_driver/
COPY twipr_controller/package.xml src/twipr_controller/
COPY twipr_lab/package.xml src/twipr_lab/
COPY twipr_bringup/package.xml src/twipr_bringup/
# pip gives what rosdep has no key for, numba, which not every Ubuntu release packages, and joblib,
# since Ubuntu's is too old. viser comes last, so that it builds on apt's libraries.
# hadolint ignore=DL3008,DL3013
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3-pip \
    && pip install --no-cache-dir dpkt fsspec joblib mfusepy numba \
    && rosdep update --rosdistro jazzy \
    && rosdep install -y --from-paths src --ignore-src --rosdistro jazzy \
        -t buildtool -t build -t exec --skip-keys "rqt_plot python3-numba" \
    && pip install --no-cache-dir viser \
    && rm -rf /var/lib/apt/lists/*

COPY twipr_msgs src/twipr_msgs
COPY twipr_brick src/twipr_brick
COPY twipr_common src/twipr_common
COPY twipr_simulation src/twipr_simulation
COPY twipr_description src/twipr_description
COPY twipr_driver src/twipr_driver
COPY twipr_controller src/twipr_controller
COPY twipr_lab src/twipr_lab
COPY twipr_bringup src/twipr_bringup
# hadolint ignore=SC1091
RUN . /opt/ros/jazzy/setup.bash \
    && colcon build --merge-install \
    && . install/setup.bash \
    && python3 -c "from twipr.sweeps.lockstep import compile_kernels; compile_kernels()"
ENV PATH=/opt/twipr/install/lib/twipr_bringup:$PATH
COPY docker/entrypoint.sh /entrypoint.sh
ENTRYPOINT ["/entrypoint.sh"]
# ros2 launch ends its processes in order on this signal.
STOPSIGNAL SIGINT
WORKDIR /data

FROM base AS robot
CMD ["ros2", "launch", "twipr_bringup", "robot.launch.py"]

FROM base AS host
CMD ["ros2", "launch", "twipr_bringup", "host.launch.py"]

FROM base AS desktop
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ros-jazzy-plotjuggler-ros ros-jazzy-rqt-plot ros-jazzy-rviz2 \
    && rm -rf /var/lib/apt/lists/*
CMD ["ros2", "launch", "twipr_bringup", "sim.launch.py", "plot:=true"]
