name: jazzy
on:
  push:
  pull_request:
permissions:
  contents: read
jobs:
  colcon:
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    container: ros:jazzy-ros-base
    env:
      PIP_BREAK_SYSTEM_PACKAGES: "1"
      PIP_CONSTRAINT: /tmp/constraints.txt
      ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
      - name: Install the declared dependencies
        run: |
          grep -E "^(control|dpkt|joblib|numba|rosbags|viser)>" tools/ranges.txt > "$PIP_CONSTRAINT"
          echo "numpy<2" >> "$PIP_CONSTRAINT"
          apt-get update
          apt-get install -y python3-pip
          pip install dpkt joblib numba
          rosdep update --rosdistro jazzy
          rosdep install -y --from-paths . --ignore-src --rosdistro jazzy --skip-keys python3-numba
          pip install viser
      - name: Build
        run: |
          source /opt/ros/jazzy/setup.bash
          colcon build
      - name: Test, launch files included
        run: |
          source /opt/ros/jazzy/setup.bash
          python3 -c "import launch_ros"
          colcon test --executor sequential --return-code-on-test-failure
          colcon test-result --verbose
  wheels:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - run: .ci/run
      - run: ./twipr exec python tools/platforms.py resolve
  laptops:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-24.04-arm, macos-15, macos-15-intel, windows-2025]
        python: ["3.10", "3.13"]
        include:
          - {system: windows-11-arm, python: "3.14"}
          - {system: macos-15, python: "3.14"}
    runs-on: ${{ matrix.system }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install ".[search]" nbclient ipykernel
      - run: python tools/try_install.py --all
