"""Which Krylov method and preconditioner suit a matrix."""

from dataclasses import dataclass
from typing import TypeAlias

from petsc4py import PETSc

Options: TypeAlias = dict[str, object]

# Unknowns up to which a factorisation is cheaper than multigrid even for a few solves.
_ALWAYS_FACTORISE = {1: float("inf"), 2: 40_000, 3: 6_000}
# Unknowns up to which the factors take no more memory than a few kilobytes an unknown.
_MAY_FACTORISE = {1: float("inf"), 2: 3_000_000, 3: 40_000}
_MILD_STIFFNESS = 2_000


@dataclass(frozen=True)
class Traits:
    """What the choice depends on."""

    dimension: int
    unknowns: int
    ranks: int
    symmetric: bool
    stiffness: float
    """The largest ratio of the diagonal to that of its mass part: about the condition number."""

    @property
    def may_factorise(self) -> bool:
        return self.unknowns <= _MAY_FACTORISE[self.dimension]

    @property
    def krylov(self) -> str:
        return "cg" if self.symmetric else "gmres"


def first_choice(traits: Traits) -> Options:
    """The method for a run that needs few solves, as most do."""
    if traits.stiffness <= 1:
        return {"ksp_type": traits.krylov, "pc_type": "jacobi"}
    if traits.unknowns <= _ALWAYS_FACTORISE[traits.dimension]:
        return factorisation(traits)
    if traits.stiffness <= _MILD_STIFFNESS:
        return {"ksp_type": traits.krylov, "pc_type": "bjacobi", "sub_pc_type": "ilu"}
    return {"ksp_type": traits.krylov, "pc_type": "gamg"}


def factorisation(traits: Traits) -> Options:
    options: Options = {"ksp_type": "preonly", "pc_type": "cholesky" if traits.symmetric else "lu"}
    if traits.ranks == 1 and traits.symmetric:
        return options | {"pc_factor_mat_ordering_type": "nd"}
    return options | {"pc_factor_mat_solver_type": "mumps"}


def chosen_by_user(traits: Traits, preconditioner: object) -> Options:
    """What goes with a preconditioner that the user names."""
    if preconditioner not in (PETSc.PC.Type.LU, PETSc.PC.Type.CHOLESKY):
        return {"ksp_type": traits.krylov}
    parallel: Options = {"pc_factor_mat_solver_type": "mumps"} if traits.ranks > 1 else {}
    return parallel | {"ksp_type": "preonly"}
