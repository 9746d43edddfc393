# Written by `droopline compose`, format 1. Start it with `docker compose up`; see docs/compose.md.

x-role: &role
  image: droopline:local
  pull_policy: never
  read_only: true
  tmpfs: ["/tmp:mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  # Runs first and exits: makes each role's key, and a run folder that belongs to you.
  setup:
    <<: *role
    build:
      context: "."
      args: [DROOPLINE_BASE]
    pull_policy: build
    user: "0:0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    entrypoint: [python3, -m, droopline.compose_setup]
    command: [
      "--duration=${DROOPLINE_DURATION:-}",
      --node, ibr1, "ibr1", "",
      --node, ibr2, "ibr2", "",
      --node, ibr3, "ibr3", "",
    ]
    volumes:
      - .:/project:ro
      - ./runs:/runs
      - server:/volumes/server
      - ibr1:/volumes/ibr1
      - ibr2:/volumes/ibr2
      - ibr3:/volumes/ibr3

  broker:
    <<: *role
    command: [
      broker, /role/scenario.toml, --key, /role/server.key, --trusted-network,
      --bind, "0.0.0.0:5570", --ui, --ui-bind, "0.0.0.0:8570",
    ]
    environment: &mode
      DROOPLINE_COMPOSE: "${DROOPLINE_COMPOSE:-up}"
    volumes: ["server:/role:ro"]
    ports: ["127.0.0.1:5570:5570", "127.0.0.1:8570:8570"]
    networks: &all
      - outside
      - ibr1
      - ibr2
      - ibr3
    depends_on:
      setup: {condition: service_completed_successfully}

  plant:
    <<: *role
    entrypoint: [sh, -c, 'exec droopline "$$@" --out "$$(readlink /role/run)"', sh]
    command: [
      plant, --key, /role/server.key, --trusted-network,
      --broker, "broker:5570", --bind, "0.0.0.0:5571",
      "--pace=${DROOPLINE_PACE:-none}",
    ]
    environment: *mode
    volumes: ["server:/role:ro", "./runs:/runs"]
    ports: ["127.0.0.1:5571:5571"]
    networks: *all
    # Last to start, so first to be stopped: it closes its run folder before any node is gone.
    depends_on:
      - broker
      - ibr1
      - ibr2
      - ibr3
    stop_grace_period: 60s

  ibr1:
    <<: *role
    command: [
      node, --key, /role/node.key, --broker, "broker:5570", --plant, "plant:5571",
      "--", "ibr1",
    ]
    volumes: ["ibr1:/role:ro"]
    networks: [ibr1]
    depends_on: [broker]

  ibr2:
    <<: *role
    command: [
      node, --key, /role/node.key, --broker, "broker:5570", --plant, "plant:5571",
      "--", "ibr2",
    ]
    volumes: ["ibr2:/role:ro"]
    networks: [ibr2]
    depends_on: [broker]

  ibr3:
    <<: *role
    command: [
      node, --key, /role/node.key, --broker, "broker:5570", --plant, "plant:5571",
      "--", "ibr3",
    ]
    volumes: ["ibr3:/role:ro"]
    networks: [ibr3]
    depends_on: [broker]

# A controller shares its network with the broker and the plant. An internal network has no route
# to any other, but the host itself may still be reached on it: see docs/compose.md.
networks:
  outside: {}
  ibr1: {internal: true}
  ibr2: {internal: true}
  ibr3: {internal: true}

volumes:
  server: {}
  ibr1: {}
  ibr2: {}
  ibr3: {}
