"""`problem.forms` hands out the step that every back end takes."""

import numpy as np
import pytest
from support import flying

import sace

STEP = 2**-6
CONDITIONS = {"x_min": {"value": "y + t"}, "x_max": {"flux": "y - t", "robin": 2}, "y": "neumann"}


def solved(forms):
    from dolfinx.fem.petsc import LinearProblem

    direct = {"ksp_type": "preonly", "pc_type": "lu"}
    solver = LinearProblem(
        forms.a, forms.L, bcs=forms.bcs, petsc_options_prefix="forms_", petsc_options=direct
    )
    return solver.solve().x.array


@pytest.mark.parametrize(
    ("equation", "choices", "needs_update"),
    [
        (sace.AllenCahn(0.5, "2 + 0.8*u"), {}, False),
        (sace.AllenCahn(0.5, "u", calculus="stratonovich"), {"mass": "lumped"}, False),
        (
            sace.Equation("t*x - u^3 + integral(u)", "1 + ux/9", diffusivity="1 + x"),
            {"boundary": CONDITIONS},
            True,
        ),
        (sace.Equation("u^2 - u^3", 1), {"scheme": "splitting"}, True),
    ],
)
def test_solving_the_forms_takes_the_batched_step(equation, choices, needs_update):
    noise = sace.SineNoise(3, "1/(k + l)")
    problem = sace.Problem(sace.Box([1, 2], [5, 4]), equation, noise, **choices)
    forms = problem.forms(STEP)
    ids = forms.space.ids
    with flying(problem, "3*x*y*(1 - x)*(2 - y)", STEP) as batch:
        batch.advance()
        forms.u.x.array[:] = batch.block(0)[ids, 0]
        batch.advance()
        expected = batch.block(0)[ids, 0]
    # With no drift, diffusion or boundary to speak of, a step adds the increment itself.
    bare = sace.Problem(
        problem.domain, sace.Equation(0, 1, diffusivity=1e-30), noise, boundary="neumann"
    )
    with flying(bare, 0, STEP) as batch:
        batch.advance()
        first = batch.block(0)[ids, 0]
        batch.advance()
        forms.dW.x.array[:] = batch.block(0)[ids, 0] - first
    if needs_update:
        assert np.isnan(solved(forms)).any() or np.isinf(solved(forms)).any()
        forms.update(STEP)
    np.testing.assert_allclose(solved(forms), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "choices", [{"scheme": "heun"}, {"scheme": "implicit"}, {"boundary": "periodic"}], ids=str
)
def test_a_step_that_is_no_single_linear_solve_is_refused(choices):
    problem = sace.Problem(sace.UnitInterval(4), sace.AllenCahn(0.5), **choices)
    with pytest.raises(sace.InputError, match=next(iter(choices))):
        problem.forms(STEP)
