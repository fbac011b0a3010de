# Three modules that find each other by address. They may start in any order, at any speed.
processes:
  driver:
    command: [node, driver.js]
    protocol: routed
    canShutdown: true
  squarer:
    command: [python3, squarer.py]
    protocol: routed
  store:
    command: [node, store.js]
    protocol: routed
