"""What a user would otherwise write: pymoo's NSGA-II around a NumPy model."""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize


def nsga2(score, low, high, population, generations, seed, constraints=0):
    """`score(design)` gives two objectives and then the constraints, each feasible at or below 0."""

    class Problem(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            values = score(x)
            out["F"], out["G"] = values[:2], values[2:]

    problem = Problem(n_var=len(low), n_obj=2, n_ieq_constr=constraints, xl=low, xu=high)
    found = minimize(problem, NSGA2(pop_size=population), ("n_gen", generations), seed=seed).X
    return np.empty((0, len(low))) if found is None else np.atleast_2d(found)
