"""Critical nuclei, barriers and rates of a gradient flow."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, Unpack

from mpi4py import MPI

import numpy as np

from sace.advice import detail
from sace.advice.limits import is_lattice
from sace.advice.unresolved import unresolved_data
from sace.backends.base import Backend
from sace.fem import boundary_data
from sace.jobs.job import Job
from sace.jobs.options import Options, read_options
from sace.jobs.start import start_job
from sace.model.domain import Box
from sace.model.expression import Expr
from sace.model.initial import Initial
from sace.model.inputs import Formula, doubts_in
from sace.model.observables import Observables
from sace.output.tables import Table, from_rows
from sace.runtime.errors import InputError, SolverError
from sace.runtime.parallel import duplicate, on_root
from sace.runtime.resources import free_memory
from sace.runtime.text import show_bytes
from sace.sampling.control import Control
from sace.sampling.plan import Level, Plan, on_domain
from sace.sampling.starts import Starts
from sace.scheme.problem import Problem
from sace.scheme.singular import refuse_singular
from sace.studies.common.cases import describe, read_cases, read_seed
from sace.studies.common.manual import with_groups_of
from sace.studies.saddle import energy as energies
from sace.studies.saddle import files, meshes, rate, search
from sace.studies.saddle.flow import forces_of
from sace.studies.saddle.landscape import Landscape
from sace.studies.saddle.meshes import Findings
from sace.studies.saddle.path import Path
from sace.studies.saddle.result import Saddle
from sace.studies.saddle.stationary import examine
from sace.studies.simulation.bias.bars import SAFETY, sampling_columns
from sace.studies.simulation.setup import read_error_check
from sace.studies.simulation.study import simulate

_NODES_A_RANK = 50_000  # with fewer, one rank is faster alone
_ROLES = ("from", "to", "via")


@with_groups_of(simulate)
def saddle(
    problem: Problem,
    initial: Mapping[str, Initial],
    *,
    energy: Formula | None = None,
    seed: int = 0,
    error_check: bool | str = "auto",
    **options: Unpack[Options],
) -> Saddle:
    """Find the saddles between two stable states of a gradient flow, with the barrier and the rate.

    The search is local, so another path may lead over a lower saddle.

    What to search:
        problem: The `Problem`. If its noise is thermal, the result has a rate.
        initial: Two initial conditions by name, each of which is relaxed to a stable state. The
            path leads from the first to the second, and begins through a third if there is one.
        energy: The energy as an observable, which is checked against the equations and sets its
            scale. By default sace derives it.
        seed: The seed of random initial conditions; 0 by default.
        error_check: Whether to solve on a second mesh too, for an error bar. By default ("auto")
            sace does so unless that mesh would be very large.

    Running: as for `simulate`.

    Returns:
        A `Saddle`, the same on every rank.

    Example:
        >>> problem = sace.Problem(sace.Box([2], 16), sace.AllenCahn(1), boundary="neumann")
        >>> round(sace.saddle(problem, {"minus": -1, "plus": 1}).barrier, 6)
        0.5
    """
    if not (isinstance(initial, Mapping) and len(initial) in (2, 3)):
        raise InputError(
            "initial", "must name two states, and perhaps a third for the path to pass"
        )
    cases = read_cases(problem, initial)
    if len(cases) < 2 or any(case.problem is not cases[0].problem for case in cases):
        raise InputError("initial", "must name two states of the same equation")
    forces_of(cases[0].problem)  # which refuses what is no gradient flow
    keys: dict[str, Any] = {
        role: case.state.name for role, case in zip(_ROLES, cases, strict=False)
    }
    stated = None
    if energy is not None:
        (stated,) = Observables(
            {"energy": energy}, problem.domain.dim, problem.equation
        ).formulas.values()
        if any(term.op != "integral" for term in stated.functionals()):
            raise InputError("saddle.energy", "must be made of integral(...) alone")
        keys["energy"] = str(stated)
    keys["error_check"] = check = read_error_check(error_check)
    description = describe(problem, cases, saddle=keys, monte_carlo={"seed": read_seed(seed)})

    def run(comm: MPI.Intracomm) -> Saddle:
        with start_job("saddle", description, options | {"comm": comm}) as job:
            return job.finished(Saddle) or _Search(job, cases, stated, check).run()

    read = read_options(options)
    world, split = read.comm, read.ranks_per_sample
    if split not in (None, 1, world.size):
        raise InputError("ranks_per_sample", f"must be 1, or all {world.size} ranks for one mesh")
    is_shared = split == world.size or (
        not split and problem.domain.num_nodes >= _NODES_A_RANK * world.size
    )
    if is_shared or world.size == 1 or (read.point and read.point.is_rehearsal):
        return run(world)
    with contextlib.ExitStack() as stack:
        stack.enter_context(Control().catching_signals())  # the ranks that wait must not die of one
        private = duplicate(world)
        stack.callback(private.Free)
        result = on_root(private, lambda: run(MPI.COMM_SELF))
    return dataclasses.replace(result, on_root=world.rank == 0)


class _Search:
    def __init__(
        self, job: Job, cases: list[Level], energy: Expr | None, check: bool | str
    ) -> None:
        self._job, self._cases, self._energy, self._check = job, cases, energy, check
        self._problem, self._notes = cases[0].problem, job.notes
        self._names = [case.state.name for case in cases]
        self._report: Callable[[float], None] = lambda _: None
        self._done = 0.0

    def _on(self, problem: Problem) -> tuple[Landscape, np.ndarray]:
        """Return the landscape on a mesh, and the initial conditions there."""
        job, is_own = self._job, problem is self._problem
        landscape = job.closes(Landscape(problem, forces_of(problem), job.world))
        for space in landscape.spaces:
            boundary_data.check(space, [0.0])
        refuse_singular(problem, landscape.space)
        levels = self._cases if is_own else on_domain(self._cases, problem.domain)
        plan = Plan(levels, 1.0, 1, job.problem["monte_carlo"]["seed"])
        starts = Starts(plan, [landscape.space] * len(levels), Backend(), lambda _: None)
        return landscape, np.hstack(starts.first)

    def _pause(self, path: Path | None) -> None:
        """Show progress, and save or stop if it is time. The share that is done is a guess."""
        job, control = self._job, self._job.control
        self._done += 0.03 * (0.7 - self._done)
        self._report(self._done)
        must_stop = job.world.allreduce(control.must_stop, MPI.LOR)
        place = job.place("checkpoint.npz") if job.folder else None
        if place and path and job.world.allreduce(must_stop or control.must_save, MPI.LOR):
            with control.saving():
                files.save_checkpoint(place(), path.landscape, path.images)
        if must_stop:
            raise control.stopped(job.world, place and place())

    def run(self) -> Saddle:
        job, (first, *finer) = self._job, meshes.up_to(self._problem)
        job.end_rehearsal({"domain": self._refuse_too_large()})
        landscape, states = self._on(first)
        landscape.prepare_descent(states[:, [0, -1, 1]])
        if self._energy is None:
            energies.find_scales(landscape, states[:, :2])
        else:
            energies.fit_scales(landscape, states[:, :2], self._energy)
        job.begin()
        job.say(f"mesh: {self._problem.domain}")
        self._review()
        with job.progress() as self._report:
            path = self._first_path(landscape, states)
            found = Findings(
                landscape, path.images[:, [0, -1]], search.find_passes(path, self._pause)
            )
            before = None
            for problem in finer:
                landscape, states = self._on(problem)
                before, found = found, found.on(landscape, states[:, :1])
                self._pause(None)
            self._report(0.8)
            other = self._on_second_mesh(found, before)
            self._report(0.9)
            path = self._final_path(path, found)
            self._report(1.0)
        return self._finish(found, other, path)

    def _refuse_too_large(self) -> float:
        """Return the bytes of the files, unless the images and the factor do not fit the memory."""
        domain, options = self._problem.domain, self._job.options
        values, fields = self._problem.values_in_a_state, len(self._problem.equation.evolving)
        factor = 2500 * fields * (domain.num_nodes ** (1 / 3) / 6 if domain.cell_dim == 3 else 1)
        need = (80 * search.IMAGES + factor) * values / self._job.world.size
        free = options.point.memory if options.point else free_memory(self._job.world)
        if need > free:
            sizes = (
                f"{show_bytes(need)} of memory on each rank, but only {show_bytes(free)} are free"
            )
            raise InputError("domain", f"the search needs an estimated {sizes}; use a coarser mesh")
        return (20.0 * values + 10 * domain.num_cells) * search.IMAGES

    def _review(self) -> None:
        problem, domain = self._problem, self._problem.domain
        data = (found.warning for found in unresolved_data(problem, 1.0, 1) if found.warning)
        thin = detail.thin_interfaces([problem], domain.h, 0.0)
        for message in (*doubts_in(self._cases, self._energy), *domain.warnings, *thin, *data):
            self._notes.warn(message)

    def _first_path(self, landscape: Landscape, states: np.ndarray) -> Path:
        job, keys = self._job, [f"initial.{name}" for name in self._names]
        given, states = states, landscape.with_masses_of(states[:, :1], states)
        for key, shift in zip(keys, (states - given).T, strict=True):
            if (size := landscape.space.largest(shift)) > 0.1 * landscape.span:
                raise InputError(key, f"has another mass than {keys[0]}, which the equation keeps")
            if size > 1e-6 * landscape.span:
                self._notes.note(f"{key} is shifted by {size:.2g}, to the mass of {keys[0]}")
        if job.options.resume:
            images = files.read_checkpoint(
                job.place("checkpoint.npz")(), landscape, self._notes.note
            )
            if images is not None:
                landscape.prepare_descent(images[:, [0, search.IMAGES // 2, -1]])
                return Path(landscape, images)
        ends = []
        for key, state in zip(keys[:2], states.T, strict=False):
            ends.append(search.relax(landscape, state[:, None], key, self._pause))
        if landscape.space.largest(ends[1] - ends[0]) < 1e-4 * landscape.span:
            reason = (
                f"{keys[0]} and {keys[1]} relax to the same stable state, so no barrier parts them"
            )
            raise InputError("saddle.to", f"{reason}. Name a state in another basin")
        states = np.hstack([ends[0], states[:, 2:], ends[1]])
        landscape.prepare_descent(states)
        return search.first_path(landscape, states, self._pause)

    def _on_second_mesh(self, found: Findings, before: Findings | None) -> Findings | None:
        if self._check is False or is_lattice(self._problem):
            return None
        reason = "a finer one would be very large; set error_check = true to check anyway"
        if before:
            return before
        if problem := meshes.second_mesh(self._problem, self._check is True):
            try:
                landscape, states = self._on(problem)
                return found.on(landscape, states[:, :1])
            except SolverError as error:
                self._notes.warn(f"the barrier may be an artefact of the mesh: {error}")
                return None
        self._notes.note(f"there is no error bar for the mesh: {reason}")
        return None

    def _final_path(self, path: Path, found: Findings) -> Path:
        """Return the path on the problem's mesh, with each saddle in place of its nearest image."""
        landscape = found.landscape
        if landscape is not path.landscape:
            images = landscape.from_mesh_of(path.landscape, path.images)
            images = landscape.with_masses_of(found.ends[:, :1], images)
            images[:, [0, -1]] = found.ends
            for _ in range(4):  # which takes away the kinks of the coarser mesh
                images[:, 1:-1] += landscape.descent(images)[:, 1:-1]
        else:
            images = path.images
        for own in found.passes:
            images[:, _image_of(own.place)] = own.point.u[:, 0]
        return Path(landscape, images)

    def _log_rate(self, found: Findings, epsilon: float, is_own: bool) -> tuple[float, int] | None:
        """Return the logarithm of the rate, and how many copies of the highest saddle it counts."""
        landscape, warn = found.landscape, self._notes.warn if is_own else lambda _: None
        well = examine(landscape, found.ends[:, :1])
        points = [own.point for own in found.passes]
        if well.index or not all(point.growth > 0 for point in points):
            warn("there is no rate: an eigenvalue is 0 but for the mesh, so the formula fails")
            return None
        if not all(rate.is_harmonic(landscape, point, epsilon) for point in (well, *points)):
            warn(
                "an eigenvalue is too near 0 for this noise: the energy is far from quadratic "
                "where the noise moves the state, so the prefactor is unreliable. Use sace rare"
            )
        counts = [rate.copies(landscape, found.ends, own) for own in found.passes]
        # The mean times over saddles in a row add up.
        times = [
            own.energy / epsilon - rate.log_prefactor(well, own.point, epsilon) - math.log(count)
            for own, count in zip(found.passes, counts, strict=True)
        ]
        highest = np.argmax([own.energy for own in found.passes])
        return -float(np.logaddexp.reduce(times)), counts[highest]

    def _rates(self, found: Findings, other: Findings | None, path: Path) -> dict[str, Any]:
        """Return the summary's entries on the rate, and how its logarithm changes with h."""
        problem, notes = self._problem, self._notes
        if not problem.is_random:
            return {}
        epsilon = rate.temperature(found.landscape)
        if isinstance(epsilon, str):
            notes.note(f"there is no rate, as the Gibbs measure is not stationary: {epsilon}")
            return {}
        if problem.domain.symmetry:
            notes.note("there is no rate, since it would count only the symmetric fluctuations")
            return {}
        if (dim := problem.domain.cell_dim) > 1:
            reason = f"under white noise in {dim}D the prefactor has no limit as h → 0"
            if not is_lattice(problem):
                notes.warn(
                    f"there is no rate: {reason}. For this lattice's, set noise.lattice = true"
                )
                return {}
            notes.warn(f"the rate is that of this lattice alone: {reason}")
        if (own := self._log_rate(found, epsilon, is_own=True)) is None:
            return {}
        if (height := found.highest.energy / epsilon) < rate.LOW:
            notes.warn(
                f"the barrier is only {height:.2g} times ε, which is too low for the rate's "
                "formula. Use sace passage"
            )
        if path.energies[: _image_of(found.highest.place)].min() < -1e-3 * found.highest.energy:
            notes.warn(
                "the path passes a deeper well before its highest saddle, so the rate is too high"
            )
        if not isinstance(problem.domain, Box):
            notes.note("the rate is that over one saddle; a symmetry of the mesh would add others")
        second = other and self._log_rate(other, epsilon, is_own=False)
        return {
            "rate": math.exp(own[0]),
            "log10_rate": own[0] / math.log(10),
            "copies": own[1],
            "temperature": epsilon,
            "change": second[0] - own[0] if second else math.nan,
        }

    def _error_bars(self, found: Findings, other: Findings | None, rates: dict[str, Any]) -> Table:
        """Energies are of second order in h, and the prefactor of first."""
        ratio = other.landscape.problem.domain.h / self._problem.domain.h if other else math.nan
        ours, theirs = found.barriers, other.barriers if other else {}
        biases = {it: (theirs.get(it, math.nan) - own) / (ratio**2 - 1) for it, own in ours.items()}
        bars = {name: SAFETY * abs(bias) for name, bias in biases.items()}
        if rates:
            of_barrier = -biases["barrier"] / rates["temperature"]
            of_prefactor = (rates.pop("change") - of_barrier * (ratio**2 - 1)) / (ratio - 1)
            biases["rate"] = -rates["rate"] * math.expm1(-of_barrier - of_prefactor)
            spread = min(SAFETY * (abs(of_barrier) + abs(of_prefactor)), 700)
            bars["rate"] = rates["rate"] * math.expm1(spread)
        lines = []
        for quantity, bar in bars.items():
            label = {"initial": self._names[0], "observable": "energy", "quantity": quantity}
            of_mesh = {"source": "mesh", "bias": biases[quantity], "stderr": 0.0, "bar": bar}
            lines += [label | sampling_columns(0.0, 0.0), label | of_mesh | {"resolved": 1}]
        return from_rows(lines)

    def _finish(self, found: Findings, other: Findings | None, path: Path) -> Saddle:
        job, landscape, top = self._job, found.landscape, found.highest
        lengths = np.r_[0, np.cumsum(path.lengths)]
        along = {
            "image": np.arange(len(lengths)),
            "position": lengths / lengths[-1],
            "energy": path.energies,
        }
        saddles = from_rows(
            {
                "saddle": i,
                "position": along["position"][_image_of(own.place)],
                "energy": own.energy,
                "index": own.point.index,
                "eigenvalue": own.point.growth,
            }
            for i, own in enumerate(found.passes)
        )
        if any(search.is_flat(landscape, value) for value, _ in top.point.soft):
            self._notes.note(
                "the saddle has an eigenvalue near 0, so states far from it have nearly its energy"
            )
        rates, at = self._rates(found, other, path), _image_of(top.place)
        chosen = sorted({0, at // 2, at, (at + search.IMAGES) // 2, search.IMAGES - 1})
        tables = {
            "saddles": saddles,
            "path": along,
            "pictures": files.pictures(landscape, path.images, chosen, at),
            "error_bars": self._error_bars(found, other, rates),
        }
        summary = {name.replace(" ", "_"): value for name, value in found.barriers.items()} | {
            "index": top.point.index,
            "eigenvalue": top.point.growth,
            "zero_modes": top.point.slides,
            "fields": list(landscape.names),
        }
        if job.folder:
            job.control.after_saving()  # the results that are to be overwritten go only now
            by_height = np.hstack(
                [it.point.u for it in sorted(found.passes, key=lambda it: it.energy)]
            )
            files.write_states(job.folder, landscape, path.images, by_height, along)
        facts = {"mesh": self._problem.domain.facts(), "layout": {"ranks": job.world.size}}
        return job.finish(Saddle, tables, summary | rates, facts)


def _image_of(place: float) -> int:
    return min(max(round(place), 1), search.IMAGES - 2)
