"""Owns the address "squares", and answers each number with its square."""

import json
import sys


def send(dest, body):
    print(json.dumps({"dest": dest, "body": body}))


send("gateway", {"type": "register", "address": "squares"})

for line in sys.stdin:
    message = json.loads(line)
    body = message["body"]
    if body["type"] == "square":
        send(message["src"], {"type": "square_ok", "in_reply_to": body["msg_id"], "square": body["n"] ** 2})
