"""Drag and lift of a cambered airfoil, by NeuralFoil."""

import neuralfoil
import numpy as np

# Kulfan weights of a symmetric section 12% thick. Camber bends it and leaves its thickness alone.
HALF_THICKNESS = np.array([0.173, 0.152, 0.174, 0.127, 0.165, 0.126, 0.146, 0.139])
KNOTS = np.array([np.interp(np.linspace(0, 2, 8), [0, 1, 2], row) for row in np.eye(3)])


def polar(camber, taper, trim, gust, reynolds):
    """`camber` is (rows, 3): at the nose, the middle and the tail. `taper` moves thickness aft."""
    line = camber @ KNOTS
    half = HALF_THICKNESS * (1 + taper[:, None] * np.linspace(-0.6, 1, 8))
    shape = {
        "upper_weights": (line + half).T,
        "lower_weights": (line - half).T,
        "leading_edge_weight": np.zeros(len(trim)),
        "TE_thickness": np.zeros(len(trim)),
    }
    aero = neuralfoil.get_aero_from_kulfan_parameters(shape, alpha=trim + gust, Re=reynolds, model_size="small")
    return {"drag": 1e4 * aero["CD"], "lift": aero["CL"]}
