# One faulty program three times: as it is, and with each remedy.
processes:
  plain:
    command: [python3, reader.py]
  paced:
    command: [python3, reader.py]
    stdin: { pace: true }
  acked:
    command: [python3, reader.py]
    ack: true
