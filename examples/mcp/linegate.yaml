# A stdio MCP server behind Streamable HTTP, at http://127.0.0.1:8080/mcp
processes:
  tools:
    command: [node, server.js]
    protocol: mcp
