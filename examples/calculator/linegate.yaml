# bc as a REST endpoint: curl -d '6*7' http://127.0.0.1:8080/v1/processes/calc/requests
processes:
  calc:
    command: [bc, -l]
    # bc otherwise breaks a long number across lines.
    env: { BC_LINE_LENGTH: 0 }
    # A calculation that outlasts its timeout would keep every other caller waiting.
    onRequestTimeout: restart
