"""Covariance operators Q of a Wiener process W, with E[(W(t), f)(W(t), g)] = t (Q f, g). One file for each kind."""

from femspde.noise.covariances.base import FEW_MODES, Covariance
from femspde.noise.covariances.fractional import Fractional, White
from femspde.noise.covariances.kernels import Kernel, Matern
from femspde.noise.covariances.modes import Brownian, Modes

__all__ = ["FEW_MODES", "Brownian", "Covariance", "Fractional", "Kernel", "Matern", "Modes", "White"]
