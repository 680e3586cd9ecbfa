"""The dimensions, coordinates and variables of fields.nc, and its size."""

from typing import Any

import numpy as np

from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES
from sace.model.mesh import Mesh
from sace.output.array_file import Contents, Variable
from sace.scheme.problem import Problem
from sace.studies.simulation.arrays.request import (
    Arrays,
    factors,
    number_type,
    saved_nodes,
    wiener_paths,
)

type _Coordinates = dict[str, tuple[tuple[str, ...], np.ndarray]]


def contents(
    asked: Arrays,
    problem: Problem,
    described: dict[str, Any],
    frames: dict[int, float],
    noise_seeds: list[int],
) -> Contents:
    """Describe the file, given in `frames` the time of each tick that is saved."""
    domain = problem.nodal_domain
    coordinates: _Coordinates = {
        "sample": (("sample",), np.arange(described["monte_carlo"]["samples"])),
        "initial": (("initial",), np.array(list(described["initial"]))),
        "time": (("time",), np.array(list(frames.values()))),
        "step": (("time",), np.array(list(frames))),
    }
    if isinstance(domain, Box):
        space = COORDINATES[: domain.dim]
        coordinates |= _of_box(domain, factors(asked, domain))
    else:
        assert isinstance(domain, Mesh)
        space = ("point",)
        coordinates |= _of_mesh(domain)

    kind = number_type(asked)
    variables = {}
    for name in problem.boundaries:
        title = name if problem.system else "solution"
        variables[name] = Variable(("sample", "initial"), space, kind, title)
    for name, process in wiener_paths(asked, problem):
        driven = f" of {', '.join(process.fields)}" if problem.system else ""
        variables[name] = Variable(("sample",), space, kind, f"Wiener process{driven}")
    if asked.observables:
        coordinates["observable"] = (("observable",), np.array(list(described["observables"])))
        lead = ("sample", "initial")
        variables["observables"] = Variable(lead, ("observable",), "<f8", "observables")
    sizes: dict[str, int] = {}
    for dimensions, values in coordinates.values():
        sizes |= dict(zip(dimensions, values.shape, strict=True))
    return Contents(sizes, coordinates, variables, described, noise_seeds)


def _of_box(box: Box, factors: list[int]) -> _Coordinates:
    found: _Coordinates = {}
    for axis, name in enumerate(COORDINATES[: box.dim]):
        low, length, cells = box.origin[axis], box.size[axis], box.cells[axis]
        found[name] = ((name,), np.linspace(low, low + length, cells + 1)[:: factors[axis]])
    return found


def _of_mesh(mesh: Mesh) -> _Coordinates:
    points, cells = mesh.arrays()
    found: _Coordinates = {
        "points": (("point", "axis"), points),
        "cells": (("cell", "corner"), cells),
    }
    return found | {
        name: (("point",), own) for name, own in zip(COORDINATES, points.T, strict=False)
    }


def node_numbers(asked: Arrays, domain: Domain) -> np.ndarray:
    """Return a frame's nodes in order. On a box x varies slowest, as in an initial condition."""
    numbers = np.arange(domain.num_nodes)
    if not isinstance(domain, Box):
        return numbers
    grid = numbers.reshape([cells + 1 for cells in domain.cells], order="F")
    return grid[tuple(slice(None, None, factor) for factor in factors(asked, domain))].ravel()


def file_bytes(asked: Arrays, problem: Problem, described: dict[str, Any], frames: int) -> float:
    domain = problem.nodal_domain
    samples, states = described["monte_carlo"]["samples"], len(described["initial"])
    frame = np.dtype(number_type(asked)).itemsize * saved_nodes(asked, domain)
    a_time = frame * (states * len(problem.boundaries) + len(wiener_paths(asked, problem)))
    if asked.observables:
        a_time += 8 * states * len(described["observables"])
    mesh = 0
    if not isinstance(domain, Box):
        mesh = 16 * domain.dim * domain.num_nodes + 8 * (domain.dim + 1) * domain.num_cells
    return 30e3 + mesh + 16.0 * (samples + frames) + float(samples) * frames * a_time
