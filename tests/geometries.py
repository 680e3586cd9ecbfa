"""Small meshes with groups or curvature, and the errors of runs on them."""

import numpy as np

import sace


def halves(cells=4, **how):
    """[0, 2] × [0, 1], with the group 1 left of x = 1 and the group 2 right of it."""
    points, simplices = sace.Box([2, 1], [2 * cells, cells]).arrays()
    sides = {"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 2}
    sides |= {"low": lambda x: x[1] == 0, "high": lambda x: x[1] == 1}
    tags = 1 + (points[simplices, 0].mean(axis=1) > 1)
    return sace.Mesh((points, simplices), parts=sides, cell_tags=tags, **how)


def folded(cells=4):
    """The sheet [0, 2] × [0, 1], folded upwards at x = 1. The distance along it is x + z."""
    points, simplices = sace.Box([2, 1], [2 * cells, cells]).arrays()
    along, y = points.T
    bent = np.column_stack([np.minimum(along, 1), y, np.maximum(along - 1, 0)])
    sides = {"left": lambda x: x[0] == 0, "right": lambda x: x[2] == 1}
    sides |= {"low": lambda x: x[1] == 0, "high": lambda x: x[1] == 1}
    return sace.Mesh((bent, simplices), parts=sides, cell_tags=1 + (along[simplices].mean(1) > 1))


def last(problem, initial, observable, **how):
    """The mean of one observable at the end of a run."""
    how = {"error_check": False, "observables": {"it": observable}} | how
    return sace.simulate(problem, initial, **how).mean()[-1]


def order(make, exact, levels, end=0.25, steps=8, field="u", read=str, **how):
    """The order of the L2 error on the last two of some levels, which halve h and τ."""
    errors = []
    for level in levels:
        problem = make(level)
        initial = {field: read(exact)} if problem.system else read(exact)
        error = read(f"integral(({field} - ({exact}))^2)")
        errors.append(last(problem, initial, error, step=end / steps / 2**level, end=end, **how))
    return np.log2(errors[-2] / errors[-1]) / 2
