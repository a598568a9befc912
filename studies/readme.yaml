# The table in the README: ./twipr bench --study studies/readme.yaml
format: 1
title: Balancing for 30 s
trials: 256
seed: 0
settings:
  experiment: balance
  duration: 30
grid:
  robots and link:
    twin, Wi-Fi: {plant: twin, channel: wifi, figures: [falls, pitch_deviation, wheel_median]}
    twin, 3 packets in a row lost every 6 s: {plant: twin, channel: "burst:3"}
    matched, Wi-Fi: {plant: matched, channel: wifi, figures: [falls, pitch_deviation]}
    matched, 6 packets in a row lost every 6 s: {plant: matched, channel: "burst:6"}
    matched, 30 % random loss: {plant: matched, channel: "loss:0.3"}
    family, Wi-Fi: {plant: family, channel: wifi, figures: [falls, pitch_deviation]}
    family, 10 packets in a row lost every 6 s: {plant: family, channel: "burst:10"}
    family, 50 % random loss: {plant: family, channel: "loss:0.5"}
  controller:
    As in the paper: paper
    The authors' code: ncsbench
    Our default: observer
across: controller
figures: [falls]
