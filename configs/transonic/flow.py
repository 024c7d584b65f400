"""Drag and lift of an airfoil from SU2's Euler solver, and with --adjoint their gradients.

It reads inputs.json and writes outputs.json. The airfoil is a symmetric Joukowski section with Hicks-Henne bumps, the
first half on its upper side. The whole mesh moves with the bumps, so SU2's derivative by each node gives theirs.
"""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

OFFSET = 0.1  # of Joukowski's circle, for a thickness of 12%
FAR_FIELD = 60  # radii of that circle
REACH = 0.6  # chords, over which a bump fades into the flow
FLOW_RESIDUAL, ADJOINT_RESIDUAL = -9, -8  # the logarithms at which each has converged
SETTINGS = """SOLVER= EULER
MACH_NUMBER= {mach!r}
AOA= {incidence!r}
REF_DIMENSIONALIZATION= FREESTREAM_PRESS_EQ_ONE
MESH_FILENAME= mesh.su2
MARKER_EULER= (wall)
MARKER_MONITORING= (wall)
MARKER_FAR= (far)
CONV_NUM_METHOD_FLOW= JST
TIME_DISCRE_FLOW= EULER_IMPLICIT
CFL_NUMBER= {cfl}
LINEAR_SOLVER_PREC= ILU
LINEAR_SOLVER_ERROR= 1e-2
LINEAR_SOLVER_ITER= 10
ITER= 1500
OUTPUT_WRT_FREQ= 9999
OUTPUT_FILES= (RESTART_ASCII)
READ_BINARY_RESTART= NO
OUTPUT_PRECISION= 14
RESTART_FILENAME= flow
SOLUTION_FILENAME= flow
RESTART_ADJ_FILENAME= adjoint
"""
FLOW = f"HISTORY_OUTPUT= (RMS_RES, AERO_COEFF)\nCONV_FIELD= RMS_DENSITY\nCONV_RESIDUAL_MINVAL= {FLOW_RESIDUAL}\n"
ADJOINT = f"""MATH_PROBLEM= DISCRETE_ADJOINT
HISTORY_OUTPUT= (RMS_RES, SENSITIVITY)
VOLUME_OUTPUT= (COORDINATES, SOLUTION, SENSITIVITY)
WRT_RESTART_COMPACT= NO
CONV_FIELD= RMS_ADJ_DENSITY
CONV_RESIDUAL_MINVAL= {ADJOINT_RESIDUAL}
"""


def nodes(around):
    """An O-mesh as complex numbers, in rings from the wall outward. The chord runs from 0 to 1."""
    rings = np.linspace(0, 1, 3 * around // 8 + 1)[:, None]
    circle = -OFFSET + (1 + OFFSET) * FAR_FIELD**rings**1.35 * np.exp(2j * np.pi * np.arange(around) / around)
    nose = 1 + 2 * OFFSET + 1 / (1 + 2 * OFFSET)
    return (circle + 1 / circle + nose) / (nose + 2)


def lifts(mesh, count):
    """How far each bump raises each node, as (bumps, rings, around). A positive bump thickens the section."""
    wall, around = mesh[0], mesh.shape[1]
    peaks = np.linspace(0.08, 0.88, count // 2)[:, None]
    bumps = np.sin(np.pi * wall.real.clip(0, 1) ** (np.log(0.5) / np.log(peaks))) ** 3
    is_upper = np.arange(around) < around // 2
    return np.vstack([bumps * is_upper, -bumps * ~is_upper])[:, None] * np.exp(-np.abs(mesh - wall) / REACH)


def shaped(around, bumps):
    """`bumps` are in percent of the chord."""
    mesh = nodes(around)
    return mesh + 1j * np.tensordot(bumps, lifts(mesh, len(bumps)), 1) / 100


def write_mesh(mesh):
    index = np.arange(mesh.size).reshape(mesh.shape)
    beside = np.roll(index, -1, axis=1)
    cells = np.stack([index[:-1], index[1:], beside[1:], beside[:-1]], axis=-1).reshape(-1, 4)
    lines = ["NDIME= 2", f"NELEM= {len(cells)}", *("9 {} {} {} {}".format(*cell) for cell in cells)]
    lines += [f"NPOIN= {mesh.size}", *(f"{z.real!r} {z.imag!r}" for z in mesh.ravel().tolist()), "NMARK= 2"]
    for name, ring in (("wall", 0), ("far", -1)):
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {mesh.shape[1]}"]
        lines += [f"3 {a} {b}" for a, b in zip(index[ring], beside[ring])]
    Path("mesh.su2").write_text("\n".join(lines) + "\n")


def read_columns(name):
    with open(name) as file:
        header, *rows = ([cell.strip(' "') for cell in row] for row in csv.reader(file))
    return dict(zip(header, np.array(rows, dtype=float).T))


def converged(program, settings, residual):
    """The last row of the history, or None. A smaller time step is the second try."""
    for cfl in (100, 10):
        Path("case.cfg").write_text(settings.replace("{cfl}", str(cfl)))
        if subprocess.run([program, "case.cfg"], stdout=subprocess.DEVNULL).returncode == 0:
            last = {name: float(column[-1]) for name, column in read_columns("history.csv").items()}
            if next(iter(value for name, value in last.items() if name.startswith("rms"))) <= residual:
                return last
    return None


def main():
    given = json.loads(Path("inputs.json").read_text())
    around, bumps, settings = given["around"], np.array(given["bumps"]), SETTINGS.format(**given, cfl="{cfl}")
    write_mesh(shaped(around, bumps))
    if (flow := converged("SU2_CFD", settings + FLOW, FLOW_RESIDUAL)) is None:
        sys.exit("The flow did not converge.")
    found = {"drag": 1e4 * flow["CD"], "lift": flow["CL"], "gradients": {}}
    for name, suffix, unit in [("drag", "cd", 1e4), ("lift", "cl", 1)] * ("--adjoint" in sys.argv):
        last = converged("SU2_CFD_AD", f"{settings}{ADJOINT}OBJECTIVE_FUNCTION= {name.upper()}\n", ADJOINT_RESIDUAL)
        if last is not None:  # otherwise the run goes without this gradient
            by_node = read_columns(f"adjoint_{suffix}.csv")["Sensitivity_y"]
            by_bump = lifts(nodes(around), len(bumps)).reshape(len(bumps), -1) @ by_node / 100
            # Sens_AoA holds the axes of drag and lift still, and they turn with the flow.
            turning = np.radians(flow["CL"] if name == "drag" else -flow["CD"])
            slopes = {"bumps": by_bump, "mach": last["Sens_Mach"], "incidence": last["Sens_AoA"] + turning}
            found["gradients"][name] = {variable: np.multiply(unit, own).tolist() for variable, own in slopes.items()}
    Path("outputs.json").write_text(json.dumps(found))


if __name__ == "__main__":
    main()
