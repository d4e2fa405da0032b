"""Which Krylov method and preconditioner suit a matrix. The limits come from measurements."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple, TypeAlias

from mpi4py import MPI  # noqa: F401

from petsc4py import PETSc

Options: TypeAlias = dict[str, object]

# Unknowns, by dimension, up to which factorising wins even for a dozen solves.
_ALWAYS_FACTORISE = {1: inf, 2: 100_000, 3: 6_000}
# Unknowns up to which it wins for many solves, and the factors take a kilobyte or two each.
_MAY_FACTORISE = {1: inf, 2: 1_000_000, 3: 30_000}
_SMALL = 15_000
_FEW_DIGITS_STIFFNESS = 500
_MILD_STIFFNESS = 2_000
_SLIGHT_STIFFNESS = 100

_MULTIGRID: Options = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_threshold_scale": 0.5,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_MUMPS: Options = {"pc_factor_mat_solver_type": "mumps"}
_MINIMUM_DEGREE: Options = {"mat_mumps_icntl_7": 0}  # in 2D, half the default's set-up


@dataclass(frozen=True)
class Traits:
    """What the choice depends on."""

    dimension: int
    unknowns: int
    ranks: int
    symmetric: bool
    stiffness: float
    """The largest ratio of the diagonal to that of its mass part: about the condition number."""
    thorough: bool = False
    """Whether a dozen solves to nearly all digits are to come."""
    changing: bool = False
    """Whether the matrix keeps changing a little, and its many solves need but a few digits."""

    @property
    def krylov(self) -> str:
        return "cg" if self.symmetric else "gmres"


class Method(NamedTuple):
    options: Options
    budget: float = inf
    """The iterations after which it has cost as much as setting up the next method would."""


def ladder(traits: Traits) -> list[Method]:
    """Methods that cost ever more to set up and less to use. Most runs need only the first."""
    factorisations = _factorisations(traits)
    krylov: Options = {"ksp_type": traits.krylov}
    if traits.changing:
        return _for_changing(traits) + factorisations
    if traits.stiffness <= 1:
        return [Method(krylov | {"pc_type": "jacobi"}), *factorisations]
    if traits.unknowns <= _ALWAYS_FACTORISE[traits.dimension]:
        return factorisations
    may_factorise = traits.unknowns <= _MAY_FACTORISE[traits.dimension]
    if traits.thorough and may_factorise and traits.stiffness > _SLIGHT_STIFFNESS:
        return factorisations
    if traits.stiffness <= _MILD_STIFFNESS:
        return [
            Method(krylov | {"pc_type": "bjacobi"}, 3000 if may_factorise else inf),
            *factorisations,
        ]
    return [Method(krylov | _MULTIGRID, 300 if may_factorise else inf), *factorisations]


def _for_changing(traits: Traits) -> list[Method]:
    """What comes before a factorisation, if anything does."""
    if traits.stiffness <= _FEW_DIGITS_STIFFNESS:
        return [Method({"ksp_type": traits.krylov, "pc_type": "bjacobi"})]
    if traits.unknowns <= _ALWAYS_FACTORISE[traits.dimension]:
        return []
    return [Method({"ksp_type": traits.krylov} | _MULTIGRID)]


def _factorisations(traits: Traits) -> list[Method]:
    direct: Options = {"ksp_type": "preonly", "pc_type": "cholesky" if traits.symmetric else "lu"}
    mumps = direct | _MUMPS | (_MINIMUM_DEGREE if traits.dimension < 3 else {})
    if traits.ranks > 1 or not traits.symmetric:
        return [Method(mumps)]
    # PETSc's own is serial and slow to factorise, but solves four times as fast.
    # On a large graded mesh its own dissection takes eight times as long as that of METIS.
    large = traits.unknowns > _SMALL and traits.dimension > 1
    ordering = "metisnd" if large and PETSc.Sys.hasExternalPackage("metis") else "nd"
    own = Method(direct | {"pc_factor_mat_ordering_type": ordering})
    if traits.dimension == 3:
        return [Method(mumps)] if traits.unknowns > _SMALL / 5 else [own]
    return [Method(mumps, 50), own] if large else [own]


def around_users_choice(traits: Traits, given: Options) -> Method:
    """What goes with the preconditioner or the Krylov method that the user names."""
    if "pc_type" not in given:
        return ladder(traits)[0]._replace(budget=inf)
    if given["pc_type"] not in ("lu", "cholesky"):
        return Method({"ksp_type": traits.krylov})
    return Method({"ksp_type": "preonly"} | (_MUMPS if traits.ranks > 1 else {}))
