# Robot and host as two containers, with DDS between them:
#   docker compose -f docker/compose.yaml up --build
name: twipr
services:
  robot:
    build:
      context: ..
      dockerfile: docker/Dockerfile
      target: robot
    command: [ros2, launch, twipr_bringup, robot.launch.py, "robot:=sim", "channel:=wifi"]
    environment:
      ROS_STATIC_PEERS: 172.28.35.3
    networks:
      link:
        ipv4_address: 172.28.35.2
  host:
    build:
      context: ..
      dockerfile: docker/Dockerfile
      target: host
    command: [ros2, launch, twipr_bringup, host.launch.py, "experiment:=tracking", "record:=true"]
    environment:
      ROS_STATIC_PEERS: 172.28.35.2
    volumes:
      - ../runs:/data
    networks:
      link:
        ipv4_address: 172.28.35.3
networks:
  link:
    ipam:
      config:
        - subnet: 172.28.35.0/24
