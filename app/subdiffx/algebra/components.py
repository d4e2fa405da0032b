"""The connected components of a distributed matrix's large entries."""

import numpy as np

from subdiffx.algebra.matrix import Matrix
from subdiffx.runtime.arrays import Floats, Indices, Mask


def components(matrix: Matrix, least: Floats, included: Mask) -> tuple[Indices, Floats]:
    """For each row, a label of its component and the sum of its entries within that.

    An entry joins two `included` rows if it is larger than the `least` of either.
    """
    starts, columns, values = matrix.mat.getValuesCSR()
    first, count = matrix.mat.getOwnershipRange()[0], len(least)
    rows = np.repeat(np.arange(count), np.diff(starts))
    own = (columns >= first) & (columns < first + count)
    joins = (np.abs(values) > least[rows]) & included[rows]
    inner = joins & own
    inner[inner] = included[columns[inner] - first]
    labels = first + _lowest_connected(rows[inner], columns[inner] - first, count)

    border, outer = np.unique(rows[~own & included[rows]]), joins & ~own
    shared = matrix.comm.allgather(
        (first + border, labels[border], labels[rows[outer]], columns[outer])
    )
    nodes, their_labels, tails, heads = map(np.concatenate, zip(*shared, strict=True))
    known = np.isin(heads, nodes)
    heads = _renamed(heads[known], nodes, their_labels)
    names = np.unique(their_labels)
    tails, heads = names.searchsorted(tails[known]), names.searchsorted(heads)
    merged = names[_lowest_connected(tails, heads, len(names))]
    labels = _renamed(labels, names, merged)

    of_columns = _renamed(columns, nodes, _renamed(their_labels, names, merged))
    of_columns[own] = labels[columns[own] - first]
    return labels, np.bincount(rows, values * (of_columns == labels[rows]), count)


def _lowest_connected(tails: Indices, heads: Indices, count: int) -> Indices:
    """For each of `count` nodes, the lowest that these edges connect it to."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    if not count:
        return np.empty(0, dtype=np.int64)
    graph = coo_matrix((np.ones(len(tails), dtype=bool), (tails, heads)), (count, count))
    numbers = connected_components(graph, directed=False)[1]
    return np.asarray(np.unique(numbers, return_index=True)[1][numbers])


def _renamed(numbers: Indices, old: Indices, new: Indices) -> Indices:
    """`old` rises. Other numbers stay as they are."""
    renamed, known = numbers.astype(np.int64), np.isin(numbers, old)
    renamed[known] = new[old.searchsorted(numbers[known])]
    return renamed
