"""Rows of vertex numbers, compared as wholes."""

import numpy as np

from femspde.arrays import Flags, Indices


def row_keys(rows: Indices) -> Indices:
    """(rows,) integers that are equal exactly where the rows, of numbers from 0, are equal."""
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), np.int64)
    for column in rows.T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def first_copies(rows: Indices) -> Indices:
    """For each row, the number of the first row that equals it."""
    _, firsts, labels = np.unique(row_keys(rows), return_index=True, return_inverse=True)
    return firsts[labels]


def has_repeats(rows: Indices) -> Flags:
    return (np.diff(np.sort(rows, axis=1), axis=1) == 0).any(axis=1)


def facets_of(cells: Indices) -> Indices:
    """(corners * cells, dim): first the facets opposite corner 0, then those opposite corner 1, and so on."""
    return np.concatenate([np.delete(cells, corner, axis=1) for corner in range(cells.shape[1])])


def are_facets(candidates: Indices, cells: Indices) -> Flags:
    """Which sorted rows are facets of the cells. A vertex number of -1 stands for no vertex."""
    near = cells[np.isin(cells, candidates).sum(axis=1) >= candidates.shape[1]]
    keys = row_keys(np.concatenate([candidates, facets_of(np.sort(near, axis=1))]) + 1)
    return np.isin(keys[: len(candidates)], keys[len(candidates) :])
