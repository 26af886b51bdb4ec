# The paper's network, one container for each switch. docs/guides/containers.md is the manual.
#
#     docker compose up --build --wait
#     docker compose run --rm reroute

x-service: &service
  image: chronicle-lab:local
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: &environment
    CHRONICLE_CONFIG: configs/paper-network.yaml

# Whatever has a cable: it makes a tunnel's end for each, in its own network namespace.
x-cabled: &cabled
  <<: *service
  user: root
  cap_add: [NET_ADMIN, NET_RAW]
  entrypoint: [python3, -m, chronicle_ryu.lab.containers]
  healthcheck:
    test: [CMD, test, -e, /tmp/ready]
    interval: 2s
    start_period: 60s
  # Fixed addresses let any container start, or restart, before the others.
  extra_hosts:
    controller: 10.87.33.2
    links: 10.87.33.3
    v1: 10.87.33.11
    v2: 10.87.33.12
    v3: 10.87.33.13
    v4: 10.87.33.14
    v5: 10.87.33.15
    h1: 10.87.33.21
    h5: 10.87.33.25

x-switch: &switch
  <<: *cabled
  devices: [/dev/net/tun]
  environment:
    <<: *environment
    OFSOFTSWITCH_IMAGE: ${OFSOFTSWITCH_IMAGE:-}

x-host: &host
  <<: *cabled
  volumes: ["hosts:/run/hosts"]

# Takes over the ports of a switch's container. No image can have the fallback's name.
x-ofsoftswitch: &ofsoftswitch
  <<: *service
  profiles: [ofsoftswitch]
  image: ${OFSOFTSWITCH_IMAGE:-set-OFSOFTSWITCH_IMAGE}
  pull_policy: if_not_present
  user: root
  cap_add: [NET_ADMIN, NET_RAW]
  entrypoint:
    - sh
    - -ec
    - |
      ports=$$(cd /sys/class/net && echo port* | tr ' ' ,)
      rm -f /tmp/switch
      ofdatapath -i "$$ports" -d "$$1" --no-local-port --no-slicing punix:/tmp/switch &
      datapath=$$!
      until [ -S /tmp/switch ]; do kill -0 $$datapath; sleep 0.1; done
      ofprotocol --out-of-band --max-backoff=1 unix:/tmp/switch tcp:controller:6653 &
      wait $$datapath
    - ofsoftswitch
  healthcheck:
    test: [CMD, test, -S, /tmp/switch]
    interval: 2s

services:
  controller:
    <<: *service
    build:
      context: .
      args: [BASE]
    # The switches dial from other containers, and not by loopback.
    command: [ryu-manager, --ofp-listen-host, 0.0.0.0, --ofp-tcp-listen-port, "6653", chronicle_ryu.app]
    environment:
      <<: *environment
      CHRONICLE_JOURNAL: /var/lib/chronicle/journal
    volumes: ["journal:/var/lib/chronicle"]
    networks: {lab: {ipv4_address: 10.87.33.2}}
    ports: ["127.0.0.1:${OPENFLOW_PORT:-6653}:6653"]
    # Healthy once every switch has connected, every link is measured and the flows are installed.
    healthcheck:
      test: [CMD, python3, -m, chronicle_ryu.lab.containers.ready]
      interval: 5s
      start_period: 120s

  links:
    <<: *cabled
    command: [links]
    networks: {lab: {ipv4_address: 10.87.33.3}}

  v1: {<<: *switch, command: [switch, v1], networks: {lab: {ipv4_address: 10.87.33.11}}}
  v2: {<<: *switch, command: [switch, v2], networks: {lab: {ipv4_address: 10.87.33.12}}}
  v3: {<<: *switch, command: [switch, v3], networks: {lab: {ipv4_address: 10.87.33.13}}}
  v4: {<<: *switch, command: [switch, v4], networks: {lab: {ipv4_address: 10.87.33.14}}}
  v5: {<<: *switch, command: [switch, v5], networks: {lab: {ipv4_address: 10.87.33.15}}}

  h1: {<<: *host, command: [host, h1], networks: {lab: {ipv4_address: 10.87.33.21}}}
  h5: {<<: *host, command: [host, h5], networks: {lab: {ipv4_address: 10.87.33.25}}}

  # The API listens on the controller's loopback, so this shares the controller's network.
  reroute:
    <<: *service
    profiles: [tools]
    entrypoint: [python3, -m, chronicle_ryu.lab.containers, reroute]
    network_mode: service:controller
    volumes: ["hosts:/run/hosts:ro"]

  v1-ofsoftswitch:
    <<: *ofsoftswitch
    command: ["000000000001"]
    network_mode: service:v1
    depends_on: {v1: {condition: service_healthy}}

  v2-ofsoftswitch:
    <<: *ofsoftswitch
    command: ["000000000002"]
    network_mode: service:v2
    depends_on: {v2: {condition: service_healthy}}

  v3-ofsoftswitch:
    <<: *ofsoftswitch
    command: ["000000000003"]
    network_mode: service:v3
    depends_on: {v3: {condition: service_healthy}}

  v4-ofsoftswitch:
    <<: *ofsoftswitch
    command: ["000000000004"]
    network_mode: service:v4
    depends_on: {v4: {condition: service_healthy}}

  v5-ofsoftswitch:
    <<: *ofsoftswitch
    command: ["000000000005"]
    network_mode: service:v5
    depends_on: {v5: {condition: service_healthy}}

networks:
  lab:
    driver_opts:
      com.docker.network.driver.mtu: 1600  # a full frame, and the tunnel round it
    ipam:
      config: [{subnet: 10.87.33.0/24}]

volumes:
  hosts:
  journal:
