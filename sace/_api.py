"""The public names. Everything else in the package may change between releases."""

from sace.cli.run_flags import add_run_options, run_options
from sace.jobs.result import Result, load_result, plot_together
from sace.model.domain import Box, UnitCube, UnitInterval, UnitSquare
from sace.model.equation import AllenCahn, Equation
from sace.model.expression import U
from sace.model.initial import Interpolated, SineSeries, paper_profile
from sace.model.materials import coefficient
from sace.model.mesh import Mesh, Sphere
from sace.model.parameters import Parameters
from sace.model.tracing import integral, max_norm, nodal_integral, point_value
from sace.noise.bases import CosineNoise, FourierNoise, SineNoise
from sace.noise.matern import MaternNoise
from sace.noise.modal import EigenNoise, ModalNoise
from sace.noise.white import WhiteNoise
from sace.output.fields import FieldSeries
from sace.problem_files.problem_file import ProblemFile, load_problem
from sace.runtime.errors import InputError, RunawayError, SaceError, SolverError, Stopped
from sace.runtime.parallel import exit_on_error, print_once
from sace.scheme.method import Method, Orders, Stage
from sace.scheme.problem import Problem
from sace.scheme.systems.system import CahnHilliard, Field, System
from sace.scheme.weak_form import WeakForm
from sace.starts.gaussian import RandomField
from sace.starts.nodal import Normal, Uniform
from sace.starts.seeds import Seeds
from sace.studies.check.report import Check
from sace.studies.check.study import check
from sace.studies.common.cases import Case
from sace.studies.convergence.result import Convergence
from sace.studies.convergence.study import converge_in_space, converge_in_time
from sace.studies.ergodicity.result import Ergodicity
from sace.studies.ergodicity.study import ergodicity
from sace.studies.estimate.result import Estimate
from sace.studies.estimate.study import estimate
from sace.studies.invariant.result import Wasserstein
from sace.studies.invariant.study import invariant_measure_error
from sace.studies.passage.result import Passage
from sace.studies.passage.study import passage
from sace.studies.rare.result import Rare
from sace.studies.rare.study import rare
from sace.studies.saddle.result import Saddle
from sace.studies.saddle.study import saddle
from sace.studies.simulation.arrays.request import Arrays
from sace.studies.simulation.result import Simulation
from sace.studies.simulation.structure.request import Structure
from sace.studies.simulation.study import simulate
from sace.studies.sweep.arrhenius import Arrhenius
from sace.studies.sweep.result import Sweep
from sace.studies.sweep.study import sweep

__all__ = [
    "AllenCahn",
    "Arrays",
    "Arrhenius",
    "Box",
    "CahnHilliard",
    "Case",
    "Check",
    "Convergence",
    "CosineNoise",
    "EigenNoise",
    "Equation",
    "Ergodicity",
    "Estimate",
    "Field",
    "FieldSeries",
    "FourierNoise",
    "InputError",
    "Interpolated",
    "MaternNoise",
    "Mesh",
    "Method",
    "ModalNoise",
    "Normal",
    "Orders",
    "Parameters",
    "Passage",
    "Problem",
    "ProblemFile",
    "RandomField",
    "Rare",
    "Result",
    "RunawayError",
    "SaceError",
    "Saddle",
    "Seeds",
    "Simulation",
    "SineNoise",
    "SineSeries",
    "SolverError",
    "Sphere",
    "Stage",
    "Stopped",
    "Structure",
    "Sweep",
    "System",
    "U",
    "Uniform",
    "UnitCube",
    "UnitInterval",
    "UnitSquare",
    "Wasserstein",
    "WeakForm",
    "WhiteNoise",
    "add_run_options",
    "check",
    "coefficient",
    "converge_in_space",
    "converge_in_time",
    "ergodicity",
    "estimate",
    "exit_on_error",
    "integral",
    "invariant_measure_error",
    "load_problem",
    "load_result",
    "max_norm",
    "nodal_integral",
    "paper_profile",
    "passage",
    "plot_together",
    "point_value",
    "print_once",
    "rare",
    "run_options",
    "saddle",
    "simulate",
    "sweep",
]  # fmt: skip
