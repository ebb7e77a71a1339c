"""Expectations of stochastic PDEs by antithetic multilevel Monte Carlo.

The names listed here are the public interface. Everything else is private and may change.
"""

from typing import TYPE_CHECKING, Any

from femspde import startup  # noqa: F401

# isort: split
from femspde.errors import FemspdeError, InputError, LimitError, MeshError, SampleError, StorageError
from femspde.levels.level import Level
from femspde.mesh.interpolant import Interpolant
from femspde.mesh.reading import read_mesh
from femspde.mesh.shapes import box
from femspde.mesh.simplicial import Mesh
from femspde.noise.covariances import Brownian, Fractional, Kernel, Matern, Modes, White
from femspde.problem.boundary import Dirichlet, Neumann, Periodic, Robin, Wall
from femspde.problem.coupling import Coupling
from femspde.problem.initial import Random, Series
from femspde.problem.problem import Problem
from femspde.problem.quantities import (
    At,
    Average,
    FirstPassage,
    Flux,
    Functional,
    Integral,
    MeanField,
    Norm,
    PointValue,
    RunningMax,
    RunningMin,
    SquaredNorm,
    TimeAverage,
)
from femspde.problem.questions import Derivative, Distribution, Probability, Quantile, Variance, VarianceShare
from femspde.problem.sources import PointSource
from femspde.problem.terms import Additive, Divergence, Modal, NonLocal, Pointwise
from femspde.space.mesh_ladder import FiniteElements
from femspde.space.spectral_ladder import Spectral
from femspde.study.convergence import Rates, rates
from femspde.study.estimating import Forecast, estimate, forecast
from femspde.study.loading import load
from femspde.study.result import Estimate, Result
from femspde.study.simulating import Simulation, simulate
from femspde.version import __version__

# isort: split
# The models are written with the names above.
from femspde import models

if TYPE_CHECKING:
    from femspde.output.comparison import compare_rates
    from femspde.output.pictures import plot_field, plot_mesh

__all__ = [
    "Additive",
    "At",
    "Average",
    "Brownian",
    "Coupling",
    "Derivative",
    "Dirichlet",
    "Distribution",
    "Divergence",
    "Estimate",
    "FemspdeError",
    "FiniteElements",
    "FirstPassage",
    "Flux",
    "Forecast",
    "Fractional",
    "Functional",
    "InputError",
    "Integral",
    "Interpolant",
    "Kernel",
    "Level",
    "LimitError",
    "Matern",
    "MeanField",
    "Mesh",
    "MeshError",
    "Modal",
    "Modes",
    "Neumann",
    "NonLocal",
    "Norm",
    "Periodic",
    "PointSource",
    "PointValue",
    "Pointwise",
    "Probability",
    "Problem",
    "Quantile",
    "Random",
    "Rates",
    "Result",
    "Robin",
    "RunningMax",
    "RunningMin",
    "SampleError",
    "Series",
    "Simulation",
    "Spectral",
    "SquaredNorm",
    "StorageError",
    "TimeAverage",
    "Variance",
    "VarianceShare",
    "Wall",
    "White",
    "__version__",
    "box",
    "compare_rates",
    "estimate",
    "forecast",
    "load",
    "models",
    "plot_field",
    "plot_mesh",
    "rates",
    "read_mesh",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """Matplotlib is slow to import, so it waits for the first picture."""
    if name not in ("compare_rates", "plot_field", "plot_mesh"):
        raise AttributeError(f"module 'femspde' has no attribute {name!r}")
    from femspde.output import comparison, pictures

    return getattr(comparison if name == "compare_rates" else pictures, name)
