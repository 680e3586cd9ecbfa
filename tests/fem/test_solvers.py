import pytest
from support import G11, assert_same, paper_problem

import sace


def small(**options):
    return sace.simulate(paper_problem(8), G11, step=2**-8, end=2**-5, samples=3, **options)


@pytest.mark.parametrize("assembler", ["batched", "assembled"])
@pytest.mark.parametrize(
    ("options", "solver"),
    [
        ({"pc_type": "jacobi"}, "cg with jacobi"),
        ({"ksp_type": "gmres", "pc_type": "gamg"}, "gmres with gamg"),
        ({"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}, "preonly with lu (mumps)"),
    ],
)
def test_petsc_options_choose_the_solver(petsc_options, assembler, options, solver):
    expected = small()
    for name, value in options.items():
        petsc_options[name] = value
    result = small(assembler=assembler)
    assert result.run["layout"]["solver"] == solver
    assert_same(result, expected, 1e-10)


def test_every_batched_step_goes_through_the_ksp(petsc_options, capfd):
    petsc_options["ksp_converged_reason"] = None
    small(error_check=False)
    assert capfd.readouterr().out.count("Linear solve converged") == 8


@pytest.mark.parametrize("assembler", ["batched", "assembled"])
def test_a_solve_that_does_not_converge_is_an_error(petsc_options, assembler):
    petsc_options["pc_type"], petsc_options["ksp_max_it"] = "none", 1
    with pytest.raises(sace.SolverError, match="DIVERGED"):
        small(assembler=assembler)


def test_an_unknown_solver_is_bad_input(petsc_options):
    petsc_options["pc_type"] = "jakobi"
    with pytest.raises(sace.InputError, match="jakobi"):
        small()
