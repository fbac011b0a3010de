"""Answers each number with its divisors. Anything else crashes it."""

import math
import sys

for line in sys.stdin:
    number = int(line)
    low = [n for n in range(1, math.isqrt(number) + 1) if number % n == 0]
    divisors = sorted({*low, *(number // n for n in low)})
    print(f"{number}:", *divisors)
