"""A space that has an unknown for each bath, besides those of its nodes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from subdiffx.algebra.matrix import Matrix
from subdiffx.fem.assembly import Assembler
from subdiffx.fem.facets import FacetQuadrature, facet_nodes
from subdiffx.fem.space import Space
from subdiffx.runtime.arrays import Floats, Indices, Mask
from subdiffx.runtime.errors import InputError
from subdiffx.runtime.parallel import anywhere, total


class BathSpace(Space):
    """The nodes in `contact` with a bath share its unknown, except those that are not `free`.

    Local vectors have the nodes as before and then the baths, so whatever is assembled in local
    numbers lands on the right unknown. Rank 0 owns the baths, after its nodes.
    """

    def __init__(self, plain: Space, contact: Mapping[str, Indices | None], free: Mask) -> None:
        vars(self).update(vars(plain), _remembered={})
        comm, count = plain.comm, len(contact)
        holder = np.full(plain.owned, -1)
        for bath, (name, faces) in enumerate(contact.items()):
            if faces is not None:
                holder[nodes_on(plain, faces) & free & (holder < 0)] = bath
                if not anywhere(comm, (holder == bath).any()):
                    raise InputError(
                        f"boundary.{name}: each node of the bath belongs to a neighbouring "
                        "condition; refine the mesh there"
                    )
        self.kept = holder < 0
        """The owned nodes that have an unknown of their own."""
        own = count if comm.rank == 0 else 0
        starts = np.cumsum([0, *comm.allgather(int(self.kept.sum()) + own)])
        start, stop = starts[comm.rank : comm.rank + 2]
        baths = starts[1] - count + np.arange(count)
        numbers = np.where(self.kept, start + np.cumsum(self.kept) - 1, baths[holder])
        nodes = plain.with_ghosts(numbers.astype(np.float64)).astype(np.int64)
        self.numbers = np.concatenate([nodes, baths])
        """The unknown of each local entry, counted over all ranks."""
        self.entries = {name: len(nodes) + bath for bath, name in enumerate(contact)}
        """Where local vectors have each bath."""
        mine = (self.numbers >= start) & (self.numbers < stop)
        ghosts = np.unique(self.numbers[~mine])
        self._share(int(stop - start), int(starts[-1]), ghosts)
        among_ghosts = self.owned + np.searchsorted(ghosts, self.numbers)
        self._places = np.where(mine, self.numbers - start, among_ghosts)
        last = comm.allreduce(int(plain.labels.max(initial=0)), op=MPI.MAX)
        self.labels = np.concatenate([plain.labels[self.kept], last + 1 + np.arange(own)])

    def to_owners(self, local: Floats, mode: int = PETSc.InsertMode.ADD) -> Floats:
        sums = np.bincount(self._places[: len(local)], local, len(self._local))
        return super().to_owners(sums.astype(np.float64, copy=False), mode)

    def with_ghosts(self, owned: Floats) -> Floats:
        return np.asarray(super().with_ghosts(owned)[self._places])

    def unit(self, name: str) -> Floats:
        """The owned vector that is 1 in a bath and 0 elsewhere."""
        place = self._places[self.entries[name]]
        return np.array(np.arange(self.owned) == place, dtype=np.float64)

    def bath_side(self, name: str, points: FacetQuadrature) -> FacetQuadrature:
        """The same points, with the bath's value c as the only shape function."""
        dofs = np.full((len(points.cells), 1), self.entries[name])
        return replace(points, dofs=dofs, basis=np.ones((*points.weights.shape, 1)))

    def across(self, name: str, points: FacetQuadrature) -> FacetQuadrature:
        """The same points, with the shape functions of the difference from the bath."""
        bath = self.bath_side(name, points)
        dofs, basis = np.hstack((points.dofs, bath.dofs)), np.dstack((points.basis, -bath.basis))
        return replace(points, dofs=dofs, basis=basis)


class BathAssembler(Assembler):
    """Its matrices have room for the exchange between each bath and its `faces`."""

    def __init__(self, space: BathSpace, plain: Assembler, faces: Mapping[str, Indices]) -> None:
        super().__init__(space)
        self._bath_space, self._plain, self._faces = space, plain, faces

    @cached_property
    def mass(self) -> Matrix:
        space = self._bath_space
        lengths = np.diff(self._plain.mass.mat.getValuesCSR()[0])
        touched = [
            lengths[nodes_on(self._plain.space, each)].sum() for each in self._faces.values()
        ]
        of_baths = total(space.comm, touched)[: space.owned - space.kept.sum()]
        room = np.concatenate([lengths[space.kept], of_baths]) + len(self._faces)
        limits = (space.owned, space.unknowns - space.owned)
        mat = PETSc.Mat().createAIJ(
            ((space.owned, space.unknowns),) * 2,
            nnz=tuple(np.minimum(room, limit).astype(PETSc.IntType) for limit in limits),
            comm=space.comm,
        )
        # PETSc sets this only on ranks that have rows, and then the ranks assemble out of step.
        mat.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        numbers = PETSc.LGMap().create(space.numbers.astype(PETSc.IntType), comm=space.comm)
        mat.setLGMap(numbers, numbers)
        for name, faces in self._faces.items():
            dofs = space.across(name, self.measure.on_facets(faces)).dofs.astype(PETSc.IntType)
            if len(dofs):
                zeros = np.zeros((len(dofs), dofs.shape[1] ** 2))
                mat.setValuesLocalRCV(dofs, dofs, zeros, PETSc.InsertMode.ADD)
        matrix = Matrix(mat, symmetric=True)
        self.add_mass(matrix, np.ones((len(space.cell_dofs), len(self.shapes))))
        return matrix


def nodes_on(space: Space, faces: Indices) -> Mask:
    """Which owned unknowns lie on some of the faces."""
    return space.accumulate(facet_nodes(space, faces).dofs) > 0
