"""A user's UFL forms give the numbers of the same equation in formulas, and of closed forms."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import two_materials
import ufl
from support import SIGMAS, assert_same, assert_same_fields, own_numbers, python, stop_after
from two_materials import RUN, START, parts, problems

import sace

slow = pytest.mark.slow


def run(problem, observables, **options):
    return sace.simulate(problem, START, observables=observables, **RUN | options)


@pytest.mark.parametrize(
    ("dim", "choices"),
    [
        (2, {"refine": 1}),
        pytest.param(1, {"scheme": "implicit"}, marks=slow),
        pytest.param(1, {"scheme": "heun", "calculus": "stratonovich"}, marks=slow),
        pytest.param(3, {"refine": 1}, marks=slow),
    ],
    ids=str,
)
def test_it_agrees_with_the_same_equation_in_formulas(dim, choices, monkeypatch):
    if "calculus" in choices:  # formulas would get a correction for the modes that the mesh damps
        monkeypatch.setattr("sace.scheme.calculus._obstacle", lambda _: "is left alone")
    own, stated = (run(*it) for it in problems(dim, **choices))
    assert own.run["layout"]["assembler"] == "assembled"
    assert_same(own, stated, 1e-10)
    assert own.warnings == []


def test_taming_divides_the_explicit_part():
    p = parts(1)
    form = sace.WeakForm(p.u, explicit=-(p.u**3) * p.v * p.dx, taming_exponent=2)
    result = sace.simulate(sace.Problem(p.domain, form), 3, step=0.1, end=0.1)
    assert result.mean()[-1] == pytest.approx(2 * (3 - 2.7 / np.sqrt(1 + 8.1)) ** 2)
    with pytest.raises(sace.InputError, match=r"scheme\.method.*taming_exponent = 0"):
        sace.Problem(p.domain, form, scheme="midpoint")
    result = sace.simulate(sace.Problem(p.domain, form), 3, step=0.1, end=0.2, error_check=True)
    assert "time step error first" in str(result) and "midpoint" not in str(result)


@pytest.mark.parametrize(
    "rule", [{"mass": "lumped"}, pytest.param({"quadrature_degree": 3}, marks=slow)], ids=str
)
def test_its_right_hand_side_takes_the_problems_quadrature_rule(rule):
    p = parts(2)
    diffusion = ufl.dot(ufl.grad(p.w), ufl.grad(p.v)) * p.dx
    explicit = -(p.u**5) * p.v * p.dx + p.x[1] ** 2 * p.v * p.ds(2)
    form = sace.WeakForm(p.u, implicit=diffusion, explicit=explicit, noise=p.u * p.w * p.v * p.dx)
    formulas, noise = sace.Equation("-u^5", "u", taming_exponent=0), sace.WhiteNoise(lattice=True)
    flux = {2: {"flux": "y^2"}, "all": "neumann"}
    own = sace.Problem(p.domain, form, noise, **rule)
    stated = sace.Problem(p.domain, formulas, noise, boundary=flux, **rule)
    assert_same(run(own, None), run(stated, None), 1e-10)


def moment_of(source, mesh, refine):
    """With `source` as the whole drift, ∫ u x at time 1 must be ∫ source x."""
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    v, x = ufl.TestFunction(u.function_space), ufl.SpatialCoordinate(mesh)
    form = sace.WeakForm(u, explicit=source * v * ufl.dx)
    problem = sace.Problem(sace.Mesh(mesh).refined(refine), form)
    once = {"step": 1, "end": 1, "error_check": False}
    found = sace.simulate(problem, 0, observables={"a": u * x[0] * ufl.dx}, **once).mean()[-1]
    return found, dolfinx.fem.assemble_scalar(dolfinx.fem.form(source * x[0] * ufl.dx))


@pytest.mark.parametrize(
    ("dim", "family", "degree", "variant"),
    [
        (2, "DG", 2, "legendre"),
        pytest.param(2, "P", 3, "bernstein", marks=slow),
        pytest.param(3, "DG", 0, "legendre", marks=slow),
        pytest.param(3, "P", 4, "gll_warped", marks=slow),
    ],
)
def test_a_function_carries_over_in_any_basis(dim, family, degree, variant):
    p = parts(dim)
    basis = basix.LagrangeVariant[variant]
    source = other_space(p, basix.ufl.element(family, p.mesh.basix_cell(), degree, basis))
    source.x.array[:] = np.random.default_rng(0).random(source.x.array.size)
    found, expected = moment_of(source, p.mesh, refine=1)
    assert found == pytest.approx(expected, rel=1e-12)


@slow
def test_a_submesh_may_be_the_domain():
    whole = parts(2).mesh
    right = dolfinx.mesh.locate_entities(whole, 2, lambda x: x[0] >= 1)
    mesh = dolfinx.mesh.create_submesh(whole, 2, right)[0]
    source = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    source.x.array[:] = np.arange(len(right))
    found, expected = moment_of(source, mesh, refine=1)
    assert found == pytest.approx(expected, rel=1e-12)


@slow
def test_implicit_growth_and_advection_are_not_taken_for_backward_diffusion():
    p = parts(1)
    growth = (p.x[0] * p.w.dx(0) - 4 * p.w) * p.v * p.dx - 1e-9 * p.w * p.v * p.ds
    for implicit in (growth, growth + 1e-6 * p.w.dx(0) * p.v.dx(0) * p.dx(7)):
        problem = sace.Problem(p.domain, sace.WeakForm(p.u, implicit=implicit))
        result = sace.simulate(problem, 1, step=0.125, end=0.125, error_check=False)
        assert result.mean()[-1] == pytest.approx(2 * 2**2)


def test_a_mesh_in_single_precision_is_refused():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 3, dtype=np.float32)
    u = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)), dtype=np.float32)
    with pytest.raises(sace.InputError, match="double precision"):
        sace.WeakForm(u)


def test_a_users_scheme_may_scale_the_explicit_part_by_an_integral():
    def by_norm(equation, step):
        change = step * equation.drift / (1 + step * sace.integral(sace.U**2))
        return [sace.Stage(sace.U + change, equation.diffusion, step)]

    p = parts(1)
    form = sace.WeakForm(p.u, explicit=-(p.u**3) * p.v * p.dx)
    problem = sace.Problem(p.domain, form, scheme=sace.Method(by_norm))
    result = sace.simulate(problem, 3, step=0.1, end=0.1)
    assert result.mean()[-1] == pytest.approx(2 * (3 - 2.7 / (1 + 1.8)) ** 2)
    assert result.warnings == []


def test_implicit_advection_and_a_nonlinear_flux_reach_their_steady_state():
    """u′ = u″ with u(0) = 0 and u′(2) = c − u(2)⁴ has the solution (eˣ − 1) / (e² − 1)."""
    p, size = parts(1), np.e**2 - 1
    form = sace.WeakForm(
        p.u,
        implicit=(p.w.dx(0) * p.v.dx(0) + p.w.dx(0) * p.v) * p.dx,
        explicit=(1 + np.e**2 / size - p.u**4) * p.v * p.ds(2),
    )
    problem = sace.Problem(p.domain.refined(3), form, boundary={1: "dirichlet"})
    seen = {"end": p.u * p.ds(2), "middle": "u(1)"}
    result = sace.simulate(problem, 0, step=0.02, end=10, observables=seen, error_check=True)
    assert result.mean("end")[-1] == pytest.approx(1, abs=1e-4)
    bars = result.to_pandas("error_bars").query("observable == 'middle'").set_index("source")
    error = abs(result.mean("middle")[-1] - (np.e - 1) / size)
    assert error < bars.bar["mesh"] < 4 * error


@slow
def test_noise_on_the_boundary_gives_the_mass_its_variance():
    p = parts(2)
    diffusion = ufl.dot(ufl.grad(p.w), ufl.grad(p.v)) * p.dx
    form = sace.WeakForm(p.u, implicit=diffusion, noise=3 * p.w * p.v * p.ds(2))
    problem = sace.Problem(p.domain, form, sace.ModalNoise(["x"], [1]))
    seen = {"mass": p.u * p.dx}
    mass = sace.simulate(problem, 0, step=0.25, end=0.5, samples=800, observables=seen).final()
    assert abs(np.mean(mass**2) - 6**2 * 0.5) < SIGMAS * np.std(mass**2) / np.sqrt(len(mass))


def test_it_resumes_saves_paths_and_notices_other_data(tmp_path, monkeypatch):
    own, stated = problems(2, refine=1)
    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 6)
        run(*own, output=tmp_path / "own", paths=1)
    anew, _ = problems(2, refine=1)
    resumed = run(*anew, output=tmp_path / "own", paths=1, resume=True)
    expected = run(*stated, output=tmp_path / "stated", paths=1)
    assert_same(resumed, expected, 1e-10)
    assert_same_fields(sace.load_result(tmp_path / "own"), expected, 1e-10)

    def other_parts(*arguments):
        p = parts(*arguments)
        p.kappa.x.array[0] *= 1.001
        return p

    monkeypatch.setattr(two_materials, "parts", other_parts)
    with pytest.raises(sace.InputError, match=r"equation\.implicit"):
        run(*problems(2, refine=1)[0], output=tmp_path / "own", paths=1, resume=True)


@slow
@pytest.mark.parametrize(("ranks", "dims"), [(2, [2]), (3, [1, 3])])
def test_any_ranks_give_the_serial_result_and_can_resume_it(ranks, dims, tmp_path):
    python(two_materials.__file__, tmp_path, *dims, ranks=ranks)
    for dim in dims:
        own, _ = problems(dim, refine=1)
        serial = run(*own, samples=4, paths=1, output=tmp_path / str(dim))
        for split in (1, ranks):
            more = run(*own, samples=4, paths=1, output=tmp_path / f"{dim}-{split}", resume=True)
            assert_same(more, serial, 1e-10)
            assert_same_fields(more, serial, 1e-10)


@slow
def test_every_study_takes_it():
    common, time = {"samples": 4, "end": 2**-3}, {"step": 2**-6}
    levels = {"steps": [2**-4, 2**-5], "reference_step": 2**-7}
    studies = [
        lambda p, _: sace.ergodicity(p, {"a": 0, "b": START}, **time, **common),
        lambda p, seen: sace.passage(p, START, seen["energy"], above=3, **time, **common),
        lambda p, seen: sace.rare(p, START, seen["energy"], below=0.5, above=3, **time, **common),
        lambda p, seen: sace.converge_in_time(p, START, **levels, **common, observables=seen),
        lambda p, _: sace.converge_in_space(p, START, refinements=[0, 1], **time, **common),
        lambda p, seen: sace.estimate(p, START, seen["right"], **time, end=2**-4, rmse=0.01),
        lambda p, _: sace.sweep(lambda u, **o: sace.simulate(p, u, **RUN, **o), {"u": [0, 1]}),
    ]
    both = problems(1)
    for study in studies:
        assert_same(*(own_numbers(study(*it)) for it in both), 1e-8)
    own, stated = (
        sace.invariant_measure_error(p, START, **levels, **common, projections=2) for p, _ in both
    )
    assert own.bound("upper")["error"] == pytest.approx(stated.bound("upper")["error"])


def test_a_blow_up_is_stopped_without_the_theory():
    p = parts(1)
    problem = sace.Problem(p.domain, sace.WeakForm(p.u, explicit=-(p.u**3) * p.v * p.dx))
    with pytest.raises(sace.RunawayError, match=r"blew up.*Try the time step"):
        sace.simulate(problem, 30, step=0.1, end=2)


def other_space(p, element):
    return dolfinx.fem.Function(dolfinx.fem.functionspace(p.mesh, element))


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (lambda p: {"u": other_space(p, ("Lagrange", 2))}, "equation.u.*P1"),
        (lambda p: {"u": p.kappa}, "equation.u.*P1"),
        (lambda p: {"implicit": p.u * p.v * p.dx}, "equation.implicit.*bilinear"),
        (lambda p: {"implicit": p.u * p.w * p.v * p.dx}, "equation.implicit.*neither"),
        (lambda p: {"implicit": p.t * p.w * p.v * p.dx, "time": p.t}, "equation.implicit.*neither"),
        (lambda p: {"implicit": (1 + p.w) * p.v * p.dx}, "equation.implicit.*bilinear"),
        (lambda p: {"implicit": -p.w.dx(1) * p.v.dx(1) * p.dx}, "equation.implicit.*backwards"),
        (lambda p: {"explicit": p.u * p.v}, "equation.explicit.*linear form"),
        (lambda p: {"noise": p.u * p.v * p.dx}, "equation.noise.*stands for dW"),
        (lambda p: {"explicit": p.v * p.dx(8)}, "no cell has the tag 8"),
        (lambda p: {"explicit": p.v * p.ds(3)}, "no facet of the boundary has the tag 3"),
        (lambda p: {"explicit": p.v * ufl.ds(1)}, "needs MeshTags"),
        (lambda p: {"explicit": ufl.avg(p.v) * ufl.dS}, "interior_facet"),
        (lambda p: {"explicit": other_space(p, ("RT", 1))[0] * p.v * p.dx}, "Lagrange or DG"),
        (lambda p: {"explicit": parts(2).kappa * p.v * p.dx}, "equation.explicit"),
    ],
)
def test_bad_forms_are_refused_by_name(arguments, reason):
    p = parts(2)
    with pytest.raises(sace.InputError, match=reason):
        problem = sace.Problem(p.domain, sace.WeakForm(**{"u": p.u} | arguments(p)))
        sace.simulate(problem, 0, step=1, end=1)


def test_what_cannot_work_with_it_is_refused_by_name():
    p = parts(1)
    form = sace.WeakForm(p.u, explicit=p.leak * p.u * p.v * p.dx)
    problem, once = sace.Problem(p.domain, form), {"step": 1, "end": 1}
    plain = sace.Problem(p.domain, sace.AllenCahn(1))
    refused = {
        "domain": lambda: sace.Problem(sace.Box([2], 8), form),
        "boundary.2": lambda: sace.Problem(p.domain, form, boundary={2: {"flux": 1}}),
        "scheme.method": lambda: sace.Problem(p.domain, form, scheme="strang"),
        "assembler": lambda: sace.simulate(problem, 0, **once, assembler="batched"),
        "equation": lambda: sace.check(problem, 0, **once),
        "observables.a": lambda: sace.simulate(plain, 0, **once, observables={"a": p.u * p.dx}),
    }
    for key, call in refused.items():
        with pytest.raises(sace.InputError) as caught:
            call()
        assert caught.value.key == key
    p.leak.value = 3
    with pytest.raises(sace.InputError, match="has changed since"):
        sace.simulate(problem, 0, **once)


def test_the_error_bar_of_a_flux_through_the_boundary_allows_for_first_order():
    """u″ = −2 with zeros at 0 and 2 has u′(0) = 2, and its P1 solution the slope 2 − h."""
    p = parts(1)
    form = sace.WeakForm(p.u, implicit=p.w.dx(0) * p.v.dx(0) * p.dx, explicit=2 * p.v * p.dx)
    problem = sace.Problem(p.domain.refined(1), form, boundary="dirichlet")
    flux = {"flux": p.u.dx(0) * p.ds(1)}
    result = sace.simulate(problem, 0, step=1, end=20, observables=flux, error_check=True)
    bars = result.to_pandas("error_bars").set_index("source")
    assert result.mean()[-1] == pytest.approx(2 - 1 / 8)
    assert bars["bias"]["mesh"] == pytest.approx(-1 / 8)


def test_only_nonlinear_observables_lack_a_limit_under_white_noise_in_2d():
    p = parts(2)
    diffusion = ufl.dot(ufl.grad(p.w), ufl.grad(p.v)) * p.dx
    form = sace.WeakForm(p.u, implicit=diffusion, explicit=0 * p.v * p.dx, noise=p.w * p.v * p.dx)
    seen = {"mass": p.kappa * p.u * p.dx, "square": p.u**2 * p.dx}
    result = run(sace.Problem(p.domain, form, sace.WhiteNoise()), seen)
    (warning,) = [text for text in result.warnings if "no limit" in text and "square" in text]
    assert "mass" not in warning
