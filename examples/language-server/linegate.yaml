# A JSON language server for each editor, at ws://127.0.0.1:8080/v1/processes/json/stream
processes:
  json:
    command: [npx, vscode-json-languageserver, --stdio]
    framing: content-length
    mode: per-connection
