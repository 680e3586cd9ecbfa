"""What is refused in walls and coefficients, and under which key."""

import pytest
from support import SMALL, run_main

import sace

POINTS = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]]
CELLS = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
PARTS = {
    "left": [[0, 3]],
    7: [[1, 2]],
    "both": [[0, 3], [1, 2]],
    "cut": [[0, 4]],
    "others": [[0, 1], [2, 3]],
}


def on_mesh(boundary):
    return sace.Problem(
        sace.Mesh((POINTS, CELLS), parts=PARTS), sace.Equation(0), boundary=boundary
    )


@pytest.mark.parametrize(
    ("settings", "key", "reason"),
    [
        (["boundary.top=neumann"], "boundary.top", "all, x, x_min, x_max, y, y_min, y_max"),
        (["boundary.z=periodic"], "boundary.z", "no boundary part of this name"),
        (["boundary.x=neumann", "boundary.x_max=neumann"], "boundary.x_max", "twice"),
        (["boundary.all=neumann", "boundary.ALL=dirichlet"], "boundary.ALL", "twice"),
        (["boundary.x_min=periodic"], "boundary.x_min", "x_max is not"),
        (
            ["boundary.all=periodic", "boundary.y_max=neumann"],
            "boundary.y_max",
            "y_min is periodic",
        ),
        (["boundary.x=neuman"], "boundary.x", "did you mean 'neumann'"),
        (["boundary.x=1"], "boundary.x", "{ value = F }"),
        (["boundary.x={value = 1, flux = 2}"], "boundary.x", "either"),
        (["boundary.x.value=u"], "boundary.x.value", "cannot depend on u"),
        (["boundary.x.value=1/y"], "boundary.x.value", "not finite"),
        (["boundary.x.flux=sqrt(0.1 - t)"], "boundary.x.flux", "not finite"),
        (["boundary.x.robin=u"], "boundary.x.robin", "cannot depend on u"),
        (["boundary.x.robin=-1"], "boundary.x.robin", "at least 0"),
        (["boundary.x.robin=y - 0.5"], "boundary.x.robin", "not negative"),
        (["equation.diffusivity=0"], "equation.diffusivity", "positive"),
        (["equation.diffusivity=x - 0.5"], "equation.diffusivity", "is -0.5 at (0, 0)"),
        (["equation.diffusivity=1 + 3*sin(8*pi*x)"], "equation.diffusivity", "in every cell"),
        (["equation.diffusivity=1 + t"], "equation.diffusivity", "cannot depend on t"),
        (["equation.diffusivity=1 + z"], "equation.diffusivity", "only x, y"),
        (["equation.diffusion=uz"], "equation.diffusion", "only ux, uy"),
        (["equation.diffusion=u/x"], "equation.diffusion", "1/x is not finite"),
        (["equation.diffusion=u*log(x)"], "equation.diffusion", "log(x) is not finite"),
        (["equation.diffusion=log(u)"], "equation.diffusion", "finite at u = 0"),
        (["equation.diffusion=max_norm(u)"], "equation.diffusion", "unknown function"),
    ],
)
def test_bad_input_gets_status_2_and_names_its_key(settings, key, reason, tmp_path, capsys):
    (tmp_path / "p.toml").write_text(SMALL)
    flags = [word for setting in settings for word in ("--set", setting)]
    assert run_main("run", tmp_path / "p.toml", "-o", tmp_path / "out", *flags) == 2
    message = capsys.readouterr().err
    assert f"p.toml: {key}: " in message and reason in message


@pytest.mark.parametrize(
    ("boundary", "reason"),
    [
        ({"right": "neumann"}, r"The parts of the boundary are: all, 7, 'left', 'both'"),
        ({7: "neumann", "7": "neumann"}, "given twice"),
        ({"left": "neumann", "both": {"value": 1}}, "1 of its facets are given twice"),
        ({"cut": "neumann"}, "inside the domain"),
    ],
)
def test_bad_parts_of_a_mesh(boundary, reason):
    with pytest.raises(sace.InputError, match=reason):
        on_mesh(boundary)


def test_groups_that_cover_the_boundary_leave_no_zero_wall():
    assert on_mesh({"both": "neumann", "others": "neumann"}).boundary.is_closed
    assert not on_mesh({"both": "neumann"}).boundary.is_closed


def test_zero_walls_are_one_job_however_they_are_stated():
    def described(boundary):
        return sace.Problem(sace.UnitSquare(4), sace.Equation(0), boundary=boundary).describe()

    assert described(None) == described({"x": {"value": 0}, "all": "Dirichlet"})
    assert described("periodic") == described(
        {"x_min": "periodic", "x_max": "periodic", "y": "periodic"}
    )


def test_noise_and_diffusion_come_together_or_not_at_all():
    with pytest.raises(sace.InputError, match=r"noise\.kind: is missing"):
        sace.Problem(sace.UnitInterval(4), sace.Equation(0, 1))
    with pytest.raises(sace.InputError, match=r"equation\.diffusion: is missing"):
        sace.Problem(sace.UnitInterval(4), sace.Equation(0), sace.WhiteNoise())
    problem = sace.Problem(sace.UnitInterval(4), sace.Equation(0))
    with pytest.raises(sace.InputError, match=r"monte_carlo\.samples: is missing"):
        sace.simulate(problem, sace.Normal(0, 1), step=1, end=1)
