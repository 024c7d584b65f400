"""What a user would otherwise run: pymoo's NSGA-II around a NumPy model."""

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize


def nsga2(score, low, high, population, generations, seed, constraints=0, objectives=2):
    """`score(design)` gives the objectives and then the constraints, each feasible at or below 0."""

    class Problem(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            values = score(x)
            out["F"], out["G"] = values[:objectives], values[objectives:]

    problem = Problem(n_var=len(low), n_obj=objectives, n_ieq_constr=constraints, xl=low, xu=high)
    found = minimize(problem, NSGA2(pop_size=population), ("n_gen", generations), seed=seed).X
    return np.empty((0, len(low))) if found is None else np.atleast_2d(found)
