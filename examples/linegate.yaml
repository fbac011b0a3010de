# What `npm start` serves. It needs only Node.
processes:
  shout:
    command: [node, shout.js]
  clock:
    command: [node, clock.js]
