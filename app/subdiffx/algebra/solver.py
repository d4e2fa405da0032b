"""Checked PETSc KSP solves with one matrix."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from subdiffx.algebra import methods
from subdiffx.algebra.matrix import Matrix
from subdiffx.algebra.methods import Options, Traits
from subdiffx.arrays import Floats
from subdiffx.errors import InputError, SolverError
from subdiffx.parallel import Comm, note

_MOST_ITERATIONS = 2000
_ITERATIONS_PER_FACTORISATION = 400  # of multigrid in 2D, which cost the same as one


@dataclass
class Effort:
    """The linear algebra done so far."""

    solves: int = 0
    iterations: int = 0
    seconds: float = 0.0
    method: str = "none"


class LinearSolver:
    """A KSP chosen for the matrix, unless the user's options or PETSC_OPTIONS choose.

    Left to itself it moves to a factorisation when iterating fails or has cost as much.
    Without `options` it is an internal solver, which the user's settings do not reach.
    """

    def __init__(
        self,
        matrix: Matrix,
        traits: Traits,
        options: Mapping[str, object] | None = None,
        effort: Effort | None = None,
        *,
        changing: bool = False,
    ) -> None:
        self._matrix = matrix
        self._comm: Comm = matrix.mat.comm.tompi4py()
        self._traits = traits
        self._prefix = "projection_" if options is None else ""
        self._options = {name.lstrip("-"): value for name, value in (options or {}).items()}
        self._effort = effort or Effort()
        self._changing = changing
        self._iterations = 0
        self._fresh_iterations: int | None = None
        self._given = _database(self._prefix) | self._options
        self._automatic = not {"pc_type", "ksp_type"} & set(self._given)
        if "pc_type" in self._given:
            self._configure(methods.chosen_by_user(traits, self._given["pc_type"]))
        else:
            self._configure(methods.first_choice(traits))

    @property
    def direct(self) -> bool:
        return self._ksp.pc.getType() in ("lu", "cholesky")

    def solve(self, rhs: Floats, reduction: float) -> Floats:
        """Solve from a zero guess, until the residual has fallen by the factor `reduction`."""
        if self._iterating_has_cost_more():
            self._factorise()
        if "ksp_rtol" not in self._given:
            self._ksp.setTolerances(rtol=reduction)
        with self._settings():
            solution = self._matrix.call(self._ksp.solve, rhs, np.zeros(len(rhs)))
        iterations, reason = self._ksp.getIterationNumber(), self._ksp.getConvergedReason()
        self._effort.solves += 1
        self._effort.iterations += iterations
        self._iterations += iterations
        if reason > 0:
            self._age_preconditioner(iterations)
            return solution
        failure = f"{self._effort.method} stopped with {_reason_name(reason)}"
        if self._automatic and not self.direct:
            note(self._comm, f"{failure}; using a factorisation instead")
            self._factorise()
            return self.solve(rhs, reduction)
        advice = "look for extreme coefficients or cells"
        if self._given:
            advice = "check solver.petsc and PETSC_OPTIONS"
        raise SolverError(
            f"the linear solver failed: {failure} after {iterations} iterations; {advice}"
        )

    def close(self) -> None:
        """Free the matrix and the preconditioner now, which PETSc would put off in parallel."""
        self._ksp.destroy()
        self._matrix.mat.destroy()

    def _iterating_has_cost_more(self) -> bool:
        return (
            self._automatic
            and self._iterations > _ITERATIONS_PER_FACTORISATION
            and self._traits.may_factorise
            and self._ksp.pc.getType() == "gamg"
        )

    def _factorise(self) -> None:
        self._ksp.destroy()
        self._configure(methods.factorisation(self._traits))

    def _age_preconditioner(self, iterations: int) -> None:
        """Keep a changing matrix's preconditioner until it has become poor."""
        if not self._changing or self._ksp.getType() == "preonly":
            return
        if self._fresh_iterations is None:
            self._fresh_iterations = iterations
        stale = iterations > 2 * self._fresh_iterations + 4
        self._ksp.pc.setReusePreconditioner(not stale)
        if stale:
            self._fresh_iterations = None

    def _configure(self, chosen: Options) -> None:
        if self._changing:
            chosen = chosen | {"ksp_type": "gmres"}
        if (chosen | self._given)["ksp_type"] in ("cg", "gmres"):
            chosen = chosen | {"ksp_norm_type": "unpreconditioned"}
        self._chosen = chosen | {"ksp_max_it": _MOST_ITERATIONS, "ksp_atol": 0.0}
        self._fresh_iterations = None
        if self._matrix.symmetric:
            self._matrix.mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._ksp = PETSc.KSP().create(self._comm)
        self._ksp.setOptionsPrefix(self._prefix or None)
        self._ksp.setOperators(self._matrix.mat)
        with self._settings():
            self._ksp.setFromOptions()
            self._ksp.setUp()
        self._effort.method = f"{self._ksp.getType()} + {self._ksp.pc.getType()}"

    @contextmanager
    def _settings(self) -> Iterator[None]:
        """Put our options in PETSc's global database, and leave it as it was."""
        database = PETSc.Options(self._prefix or None)
        before = _database(self._prefix)
        ours = {name: value for name, value in self._chosen.items() if name not in before}
        ours |= self._options
        for name, value in ours.items():
            database[name] = value
        started = time.perf_counter()
        try:
            yield
        except PETSc.Error as error:
            if self._given:
                message = f"PETSc cannot use the options {self._given}: {_cause(error)}"
                raise InputError(f"solver.petsc: {message}") from error
            raise SolverError(f"the linear solver failed: {_cause(error)}") from error
        finally:
            self._effort.seconds += time.perf_counter() - started
            for name in ours:
                if name in before:
                    database[name] = before[name]
                else:
                    database.delValue(name)


def _database(prefix: str) -> Options:
    options: Options = PETSc.Options(prefix or None).getAll()
    return {name: value for name, value in options.items() if "pc_" in name or "ksp_" in name}


def _reason_name(reason: int) -> str:
    names = vars(PETSc.KSP.ConvergedReason).items()
    return next((name for name, value in names if value == reason), str(reason))


def _cause(error: Exception) -> str:
    """PETSc's message, without its stack of C functions."""
    lines = [
        line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line
    ]
    return "; ".join(lines) or str(error)
