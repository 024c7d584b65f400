"""A stand-in for your solver: it reads an input file and prints a result."""

import sys

with open(sys.argv[1]) as lines:
    value = {name: float(number) for name, number in map(str.split, lines)}
print(f"stress = {6 * value['load'] * 1000 / (value['width'] * value['height'] ** 2):.10g}")
