# One routed module. It owns the address "greetings", as well as its name.
processes:
  greeter:
    command: [node, greeter.js]
    protocol: routed
    addresses: [greetings]
