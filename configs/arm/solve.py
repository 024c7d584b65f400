"""Stands in for a solver: it reads an input deck, and prints the stress at the root of the arm."""

import math
import sys

with open(sys.argv[1]) as deck:
    diameter, wall, wind, ice = (float(line.split()[1]) for line in deck)
drag = 0.6 * wind**2 * (0.45 + diameter / 1000)
weight = 9.81 * (25 + ice)
modulus = math.pi * (diameter**4 - (diameter - 2 * wall) ** 4) / (32 * diameter)
print(f"PEAK STRESS = {1500 * math.hypot(drag, weight) / modulus:.2f} MPa")
