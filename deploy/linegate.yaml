# The gateway of compose.yaml. LINEGATE_TOKEN adds a token with every scope.
auth:
  tokens:
    - token: ${METRICS_TOKEN}
      scopes: [metrics]
processes:
  shout:
    command: [node, examples/shout.js]
  clock:
    command: [node, examples/clock.js]
