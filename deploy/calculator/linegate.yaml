processes:
  calc:
    command: [bc, -l]
