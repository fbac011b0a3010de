# An MCP server of both eras that starts in a millisecond, works on calls side by side, and notes each as it takes it.
send() { echo "{\"jsonrpc\":\"2.0\",$1}"; }
field() { value=${line#*\"$1\":}; value=${value%%[,\}]*}; }
while read -r line; do
  field id; id=$value
  field method
  case $value in
    '"initialize"') send "\"id\":$id,\"result\":{\"protocolVersion\":\"2025-11-25\",\"capabilities\":{}}" ;;
    '"server/discover"') send "\"id\":$id,\"result\":{\"supportedVersions\":[\"2026-07-28\"],\"capabilities\":{}}" ;;
    '"ping"') send "\"id\":$id,\"result\":{}" ;;
    '"work"')
      field progressToken; token=$value
      field tag; own="\"tag\":$value,\"pid\":$$"
      echo "{$own}" >> "$LINEGATE_PROCESS.record"
      {
        for step in 1 2 3 4; do
          send "\"method\":\"notifications/progress\",\"params\":{\"progressToken\":$token,\"progress\":$step,$own}"
          [ $((step % 2)) = 0 ] || sleep 0.02
        done
        send "\"id\":$id,\"result\":{$own}"
      } &
      ;;
  esac
done
