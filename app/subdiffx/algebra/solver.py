"""Checked PETSc KSP solves with one matrix."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from subdiffx.algebra import methods
from subdiffx.algebra.matrix import Matrix
from subdiffx.algebra.methods import Options, Traits
from subdiffx.runtime.arrays import Floats
from subdiffx.runtime.errors import InputError, SolverError
from subdiffx.runtime.parallel import note, warn

# PETSc's absolute thresholds would take the entries of a micrometre mesh for zeros.
_ALWAYS: Options = {"ksp_max_it": 2000, "ksp_atol": 0.0} | {
    f"{part}pc_factor_zeropivot": 1e-300 for part in ("", "sub_", "mg_coarse_", "mg_coarse_sub_")
}


@dataclass
class Effort:
    """The linear algebra done so far."""

    solves: int = 0
    iterations: int = 0
    seconds: float = 0.0
    method: str = "none"


class LinearSolver:
    """A KSP chosen for the matrix, unless the user's options or PETSC_OPTIONS choose.

    Left to itself it moves up the ladder of methods when one fails or has used its budget.
    Without `options` it is an internal solver, which the user's settings do not reach.
    """

    _ksp: PETSc.KSP
    _budget: float
    _fresh_iterations: int | None

    def __init__(
        self,
        matrix: Matrix,
        traits: Traits,
        options: Mapping[str, object] | None = None,
        effort: Effort | None = None,
    ) -> None:
        self._matrix = matrix
        self._comm = matrix.comm
        self._prefix = "projection_" if options is None else ""
        self._options = {name.lstrip("-"): value for name, value in (options or {}).items()}
        # Debian 12's PETSc cannot tell which options it has read.
        self._unread = set(self._options if hasattr(PETSc.Options, "used") else ())
        self._effort = effort or Effort()
        self._changing = traits.changing
        self._given = _database(self._prefix) | self._options
        self._ladder = methods.ladder(traits)
        if {"pc_type", "ksp_type"} & set(self._given):
            self._ladder = [methods.around_users_choice(traits, self._given)]
        self._take_next_method()

    def solve(self, rhs: Floats, reduction: float) -> Floats:
        """Solve from a zero guess, until the residual has fallen by the factor `reduction`."""
        if self._budget < 0:
            self._ksp.destroy()
            self._take_next_method()
        if "ksp_rtol" not in self._given:
            self._ksp.setTolerances(rtol=reduction)
        # Scaled, so that the squares in PETSc's norms neither overflow nor vanish.
        scale = self._comm.allreduce(np.abs(rhs).max(initial=0.0), op=MPI.MAX) or 1.0
        with self._settings():
            solution: Floats = scale * self._matrix.call(self._ksp.solve, rhs / scale, 0.0 * rhs)
        iterations, reason = self._ksp.getIterationNumber(), self._ksp.getConvergedReason()
        self._effort.solves += 1
        self._effort.iterations += iterations
        self._budget -= iterations
        if reason > 0:
            self._age_preconditioner(iterations)
            self._warn_of_unread_options()
            return solution
        failure = f"{self._effort.method} stopped with {_reason_name(reason)}"
        if self._ladder:
            note(self._comm, f"{failure}; using a factorisation instead")
            self._budget = -1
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

    def _warn_of_unread_options(self) -> None:
        for name in sorted(self._unread):
            warn(self._comm, f"solver.petsc.{name} has no effect on {self._effort.method}")
        self._unread.clear()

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

    def _take_next_method(self) -> None:
        chosen, self._budget = self._ladder.pop(0)
        if self._changing:
            chosen = chosen | {"ksp_type": "fgmres"}  # spares gmres's last preconditioning
        if (chosen | self._given)["ksp_type"] in ("cg", "gmres", "fgmres"):
            chosen = chosen | {"ksp_norm_type": "unpreconditioned"}
        self._chosen = chosen | _ALWAYS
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
            self._unread = {name for name in self._unread if not database.used(name)}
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
