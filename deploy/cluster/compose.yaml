# Gateways on NATS: two that are published on loopback only, and more that work for a pool.
# docs/cluster.md has the commands.
x-gateway: &gateway
  build: ../..
  environment:
    LINEGATE_NATS: nats://${NATS_TOKEN:?set it to a long random string of letters and digits}@nats:4222
    LINEGATE_TOKEN: ${LINEGATE_TOKEN:?set it to another long random string}
  volumes:
    - ../../examples:/app/examples:ro
  depends_on: [nats]
  # Longer than a child's stop sequence and the subscribers' last lines. Docker's own 10s is not.
  stop_grace_period: 30s
  restart: unless-stopped

services:
  nats:
    image: nats:2.10
    command: [--jetstream, --store_dir, /data, --auth, "${NATS_TOKEN}"]
    volumes: ["nats:/data"]
    restart: unless-stopped

  one:
    <<: *gateway
    command: [serve, --node, one, --name, clock, --, node, examples/clock.js]
    ports: ["127.0.0.1:8081:8080"]

  two:
    <<: *gateway
    command: [serve, --node, two, --name, shout, --, node, examples/shout.js]
    ports: ["127.0.0.1:8082:8080"]

  # Each container's host name is its node. `--scale workers=5` adds gateways to the pool.
  workers:
    <<: *gateway
    command: [serve, --name, jobs, --pool, cluster, --replicas, "4", --, node, examples/shout.js]
    deploy: { replicas: 2 }

volumes:
  nats:
