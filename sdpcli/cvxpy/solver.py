"""The solver as CVXPY sees it: what it takes, its options, and its answer in CVXPY's terms."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from cvxpy import settings as keys
from cvxpy.constraints import PSD, ExpCone, NonNeg, Zero
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from sdpcli import api
from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.certify.conic.duals import Dual
from sdpcli.cvxpy.cones import ASYMMETRY, ConeProgram
from sdpcli.cvxpy.determinants import Determinant, determinant_chain, model_solution
from sdpcli.cvxpy.naming import TAKEN, Naming, refusal, require_cones
from sdpcli.cvxpy.saving import save, save_design
from sdpcli.formats.io.source import PathName
from sdpcli.instances import public
from sdpcli.model.certificate import Certificate
from sdpcli.model.instance import Instance
from sdpcli.model.program import Program
from sdpcli.search.progress import Hooks, Progress
from sdpcli.search.settings import Settings
from sdpcli.transforms.conic.positivity import NotPositiveError
from sdpcli.verify import Verdict
from sdpcli.verify.program.point import is_near_zero
from sdpcli.version import __version__

ROUGH = 1e-3
"""A solve that stalls is `optimal_inaccurate` if its proved gap is within this, and an error if not."""

FINEST_MEAN = 1e-7
"""Floating point often cannot prove a mean more closely, so only the user's own eps asks for less."""

REPORT_SECONDS = 1.0

SYMMETRISED = (
    f"A matrix under lambda_max or lambda_min is symmetric to {ASYMMETRY:g}, and is taken as symmetric."
)


@dataclass(frozen=True)
class Options:
    """The keywords of `problem.solve`. People who come from other solvers expect about six digits."""

    eps: float = 1e-6
    time_limit: float | None = None
    max_iterations: int | None = None
    seed: int = 0
    threads: int | None = None
    save_certificate: PathName | None = None
    save_program: PathName | None = None

    @staticmethod
    def of(given: dict[str, Any]) -> "Options":
        known = [field.name for field in fields(Options)]
        if unknown := set(given) - {*known, "use_quad_obj"}:  # the last is for CVXPY's compiler
            raise InputError(f"SDPCLI has no option {min(unknown)!r}; it takes {', '.join(known)}")
        return Options(**{name: given[name] for name in known if name in given})

    @property
    def saves(self) -> bool:
        return self.save_certificate is not None or self.save_program is not None

    def settings(self) -> Settings:
        return Settings(
            eps=self.eps,
            time_limit=self.time_limit,
            max_iterations=self.max_iterations,
            seed=self.seed,
            threads=self.threads,
        )


@dataclass(frozen=True, eq=False)
class _Answer:
    """`x` and `dual` are those of the cone program."""

    cones: ConeProgram
    certificate: Certificate
    verdict: Verdict
    status: str
    x: Array | None
    dual: Dual | None
    seconds: float = 0.0


class SDPCLI(ConicSolver):
    """Solves positive SDPs and LPs, verifies each answer, and raises `SolverError` for any other model.

    `problem.solver_stats.extra_stats` holds the "certificate" and its "verdict".
    """

    SUPPORTED_CONSTRAINTS: ClassVar[list[type]] = [Zero, NonNeg, PSD, ExpCone]

    def __init__(self) -> None:
        super().__init__()
        self._model = cp.Problem(cp.Minimize(0))  # the last one compiled, for names in messages

    # CVXPY keeps a compiled problem, and the last answer, only while it is given an equal solver.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "SDPCLI"

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return f"@misc{{sdpcli, title = {{sdpcli}}, note = {{Version {__version__}}}}}"

    def can_solve(self, problem_form: Any) -> bool:
        """Raise the reason, where CVXPY would give none. Only here does a solver see the model as written."""
        problem = problem_form._problem
        if problem_form._gp:
            return problem_form.cones() <= TAKEN
        require_cones(problem)
        self._model = problem
        return True

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """Hand over the matrices as they are. Putting other cones in order would cost a pass over them."""
        costs, offset, matrix, constant = problem.apply_parameters()
        data = {
            keys.PARAM_PROB: problem,
            keys.C: costs,
            keys.OFFSET: offset,
            keys.A: matrix,
            keys.B: constant,
        }
        return data, {self.VAR_ID: problem.x.id, keys.OFFSET: offset}

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> _Answer:
        began = time.perf_counter()
        cache = {} if solver_cache is None else solver_cache
        compiled = data[keys.PARAM_PROB]
        options = Options.of(solver_opts)
        naming = Naming(compiled, cache.setdefault("model", self._model))
        settings = options.settings()
        cones = ConeProgram.of(data, naming)
        hooks = Hooks(progress=_reporter() if verbose else None)
        start = cache.get(self.name()) if warm_start else None
        try:
            solve = _solve_design if cones.logarithms.size else _solve_program
            answer = solve(cones, options, settings, hooks, start)
        except NotPositiveError as error:
            fault = error.fault + naming.hint()
            if cones.logarithms.size:
                fault = f"{naming.determinant()} needs an exponential cone, as this is no design: {fault}"
            raise refusal(fault, linear=not cones.cones) from None
        except InputError as error:
            raise cp.SolverError(f"SDPCLI cannot solve this model: {error}") from None
        certificate, verdict = answer.certificate, answer.verdict
        if cones.symmetrised:
            verdict = _assuming(verdict, SYMMETRISED)
        cache[self.name()] = replace(certificate, witness=None)
        if verbose:
            keys.LOGGER.info(" ".join([f"{certificate.status}, {verdict.assurance}.", *verdict.notes]))
        return replace(answer, verdict=verdict, seconds=time.perf_counter() - began)

    def invert(self, solution: _Answer, inverse_data: Any) -> Solution:
        certificate, program, status = solution.certificate, solution.cones.program, solution.status
        assert certificate.solver is not None
        duals = {}
        if solution.dual is not None:
            duals = solution.cones.duals(solution.dual, priced=status != keys.INFEASIBLE)
        elif status == keys.USER_LIMIT:  # or those of an earlier solve would stay
            duals = {each.id: np.full(each.shape, np.nan) for each in solution.cones.constraints}
        stats = {
            keys.SOLVE_TIME: solution.seconds,
            keys.NUM_ITERS: certificate.solver.iterations,
            keys.EXTRA_STATS: {"certificate": certificate, "verdict": solution.verdict},
        }
        if status not in keys.SOLUTION_PRESENT:
            return failure_solution(status, stats, duals)
        assert solution.x is not None
        value = float(program.costs @ solution.x) + inverse_data[keys.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: solution.x.copy()}, duals, stats)


def _solve_program(
    cones: ConeProgram, options: Options, settings: Settings, hooks: Hooks, start: Certificate | None
) -> _Answer:
    program = cones.program
    instance = public(cones.program, means_first=True)
    certificate = api.solve(instance, settings, hooks, start)
    verdict = api.verify(certificate, instance)
    status = _status(certificate, verdict, program)
    if options.saves:
        save(program, certificate, options.save_certificate, options.save_program)
    assert certificate.objective is not None and certificate.multipliers is not None
    dual = Dual.of(program, certificate.multipliers) if certificate.objective.lower > -math.inf else None
    return _Answer(cones, certificate, verdict, status, certificate.x, dual)


def _solve_design(
    cones: ConeProgram, options: Options, settings: Settings, hooks: Hooks, start: Certificate | None
) -> _Answer:
    """The design's value is det(M)^(1/n), so a share eps / n of it is eps in log_det."""
    chain = determinant_chain(cones.program, *cones.logarithms)
    reading = chain.transforms[-1]
    size = cones.logarithms.shape[1]
    assert isinstance(reading, Determinant)
    instance = Instance(reading.after.packing, reading.after.covering, reading.after.objective)
    start = start if start and start.x is not None and len(start.x) == instance.variables else None
    eps = min(settings.eps, max(settings.eps / size, FINEST_MEAN))
    certificate = api.solve(instance, replace(settings, eps=eps), hooks, start)
    verdict = api.verify(certificate, instance)
    note = f"This is about {reading.about}. Its objective is det(M)^(1/{size}), for the M under log_det."
    verdict = replace(verdict, notes=(note, *verdict.notes), assumptions=(note, *verdict.assumptions))
    status = _status(certificate, verdict, None)
    x = None
    dual = None
    if status in keys.SOLUTION_PRESENT:
        x, dual = model_solution(chain, certificate)
        assert certificate.objective is not None
        value = cones.program.costs @ x + cones.program.offset
        error = reading.criterion.price * size * certificate.objective.gap
        if status == keys.OPTIMAL_INACCURATE and error <= settings.eps * abs(value):
            status = keys.OPTIMAL
    elif certificate.status == "infeasible" and instance.objective.dual:
        status = keys.UNBOUNDED
    if options.saves:
        save_design(instance, certificate, options.save_certificate, options.save_program)
    return _Answer(cones, certificate, verdict, status, x, dual)


def _status(certificate: Certificate, verdict: Verdict, program: Program | None) -> str:
    """Return CVXPY's status for a verified answer, or raise if there is none."""
    if not verdict.valid:
        raise cp.SolverError(
            f"SDPCLI's answer was not verified: {verdict.reasons[0]} Use solver=cp.CLARABEL."
        )
    if certificate.status != "stopped":
        return {"optimal": keys.OPTIMAL, "infeasible": keys.INFEASIBLE, "unbounded": keys.UNBOUNDED}[
            certificate.status
        ]
    assert certificate.objective is not None and certificate.reason is not None
    bounds = certificate.objective
    reason = certificate.reason.replace("the file's", "the model's")
    if certificate.x is not None and "limit of" in reason:
        return keys.USER_LIMIT
    if certificate.x is not None and (
        bounds.gap <= ROUGH
        or (program and is_near_zero(program, certificate.x, 0.0, bounds.upper - bounds.lower))
    ):
        return keys.OPTIMAL_INACCURATE
    raise cp.SolverError(f"SDPCLI stopped without an answer: {reason}.")


def _assuming(verdict: Verdict, note: str) -> Verdict:
    assurance = verdict.assurance and "conditional"
    return replace(
        verdict, assurance=assurance, notes=(*verdict.notes, note), assumptions=(*verdict.assumptions, note)
    )


def _reporter() -> Callable[[Progress], None]:
    due = 0.0

    def report(state: Progress) -> None:
        nonlocal due
        if time.perf_counter() >= due:
            due = time.perf_counter() + REPORT_SECONDS
            keys.LOGGER.info(
                f"iteration {state.iterations}, {state.seconds:.1f} s, gap {state.gap:.2g}, {state.stage}"
            )

    return report
