"""One check of all the studies, for the random problems of each family."""

import numpy as np
from random_problems import STEP

import sace


def assert_studies_agree(file, seed, folder, in_check):
    """The `file` has the parameter a = 0.4, the observable lag and the initial condition two."""
    both, run = (file.problem, file.initial), {"end": 4 * STEP, "samples": 3, "seed": seed}
    plain = file.simulate()
    np.testing.assert_allclose(file.ergodicity().mean("lag", "two"), plain.mean("lag", "two"))
    assert in_check in str(file.check())
    swept = file.sweep({"parameters.a": [0.3, 0.4]}, output=folder / "sweep")
    assert swept.mean("lag", "two", "final")[1] == plain.mean("lag", "two")[-1]

    levels = {"steps": [4 * STEP, 2 * STEP], "reference_step": STEP}
    meshes = {"refinements": [0, 1], "reference_refinements": 2, "step": STEP}
    for study, own in ((sace.converge_in_time, levels), (sace.converge_in_space, meshes)):
        errors = study(*both, **own, **run).errors("two", "late")["error"]
        assert 0 < errors[1] < errors[0]
        bounds = sace.invariant_measure_error(*both, **own, **run, projections=3)
        lower, upper = (bounds.bound(side, "two")["error"] for side in ("lower", "upper"))
        assert np.all(lower <= upper * (1 + 1e-9))
