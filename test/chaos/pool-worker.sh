# A replica that keeps its own record. All of a pool append to one file, a line in one write, so the file is in time order.
record="$LINEGATE_PROCESS.record"
while read -r key number kind; do
  echo "began $$ $key $number $kind" >> "$record"
  case $kind in
    poison) exit 1 ;;
    hang) exec sleep 60 ;;
    slow) sleep 0.01 ;;
  esac
  echo "ended $$ $key $number $kind" >> "$record"
  echo "$key $number $kind"
done
