"""Has a common fault: a new buffered reader for each line, so all that the last one read ahead is thrown away."""

import sys

handled = torn = 0
while line := open(0, "rb", buffering=8192, closefd=False).readline():
    handled += 1
    torn += not line.startswith(b"order ")
    print("ok")

print(f"handled {handled}, torn {torn}", file=sys.stderr)
