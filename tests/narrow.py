"""Narrow functions of integral 1, in as many dimensions as x has."""

import numpy as np

import femspde as fs

CENTRE = (0.33, 0.41, 0.57)


def sealed(mesh, **given):
    """With noise of mean zero, the mean mass is what the sources put in."""
    return fs.Problem(mesh, **{"diffusivity": 0.05, "boundary": fs.Neumann(), **given})


def squared_distance(x, centre):
    return sum((along - middle) ** 2 for along, middle in zip(x, centre, strict=False))


def bump(width, centre=CENTRE):
    return lambda x: np.exp(-squared_distance(x, centre) / (2 * width**2)) / (width * np.sqrt(2 * np.pi)) ** len(x)


def ball(radius, centre=CENTRE):
    volumes = (2 * radius, np.pi * radius**2, 4 / 3 * np.pi * radius**3)
    return lambda x: (squared_distance(x, centre) < radius**2) / volumes[len(x) - 1]
