# A stdio MCP server behind Streamable HTTP, at http://127.0.0.1:8080/v1/processes/tools/requests
processes:
  tools:
    command: [node, server.js]
    protocol: jsonrpc
