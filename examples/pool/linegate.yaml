# Four workers behind one queue. A job that crashes its worker three times becomes a dead letter.
processes:
  divisors:
    command: [python3, worker.py]
    replicas: 4
    ack: true
