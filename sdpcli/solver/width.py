"""What can be said of an instance without solving it: the paper's width, its bounds, and what would run."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sdpcli.backends.extremes import Extremes, Metric
from sdpcli.backends.pencils import Backends
from sdpcli.base.errors import InputError
from sdpcli.engines.engine import Engine
from sdpcli.engines.presolving import Presolve
from sdpcli.model.blocks import Block
from sdpcli.model.positive import Chunked, PositiveSDP
from sdpcli.model.program import Program
from sdpcli.search.checker import Checker
from sdpcli.search.incumbent import Incumbent
from sdpcli.search.progress import Hooks
from sdpcli.search.search import MARGIN_SHARE
from sdpcli.search.settings import Settings
from sdpcli.solver.plan import plan
from sdpcli.transforms.presolve.realify import realify
from sdpcli.transforms.transform import Chain

MARGIN = MARGIN_SHARE * Settings.eps


@dataclass(frozen=True)
class BlockReport:
    """`memory_bytes` is what the back end needs beyond the block's own data."""

    side: str
    index: int
    kind: str
    size: int
    stored_entries: int
    limit: bool
    backend: str
    memory_bytes: int


@dataclass(frozen=True)
class WidthReport:
    """An instance at a glance.

    Attributes:
        width: the paper's rho, the greatest lambda_max(C_i) / lambda_max(P_i), taking each bound as I.
        lemma_lower, lemma_upper: the bounds on mu* of Lemma A.2, in plain floating point. They are 0 and
            infinite where the lemma does not apply.
        method: the engine that the default method would start with.
        plan: all that it would run, in order, until one of them closes the gap.
        memory_bytes: an estimate of a solve's peak, the instance included.
        exact: False if a bound is singular, indefinite or large. Its diagonal then stands in for it.
    """

    width: float
    variables: int
    lemma_lower: float
    lemma_upper: float
    structure: str
    method: str
    memory_bytes: int
    blocks: tuple[BlockReport, ...]
    exact: bool = True
    plan: tuple[str, ...] = ()


def measure(
    instance: Chunked, chain: Chain | None = None, checker_of: Callable[[Program], Checker] | None = None
) -> WidthReport:
    """`chain` leads to `instance` from a program, whose checks `checker_of` gives."""
    outline = instance.outline
    split = len(instance.outline.packing)
    metrics = [Metric(block) for block in outline.blocks]
    width, upper, lightest, heaviest = 0.0, math.inf, math.inf, 0.0
    entries = [0] * len(metrics)
    data_bytes = 0
    first = None
    for _, chunk in instance.chunks():
        first = first or chunk
        data_bytes += chunk.nbytes
        entries = [count + _stored(block) for count, block in zip(entries, chunk.blocks, strict=True)]
        found = [metric.extremes(block) for metric, block in zip(metrics, chunk.blocks, strict=True)]
        packs, covers = _together(found[:split]), _together(found[split:])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            width = max(width, (covers.greatest / packs.greatest).max(where=covers.greatest > 0, initial=0.0))
            upper = min(upper, (packs.greatest / covers.least).min(where=covers.least > 0, initial=math.inf))
        lightest, heaviest = min(lightest, packs.trace.min()), max(heaviest, covers.trace.max())
    assert first is not None

    exact = all(metric.exact for metric in metrics)
    sizes = [sum(metric.dimension for metric in side) for side in (metrics[:split], metrics[split:])]
    lower = float(lightest) / float(heaviest) * sizes[1] / sizes[0] if heaviest > 0 else math.inf
    if not exact or outline.has_limits or outline.has_means:
        lower, upper = 0.0, math.inf

    problem = Chain(first).then(realify(first)).problem
    is_whole = first.variables == instance.variables
    titles, engine = _planned(chain or Chain(problem), checker_of, presolved=is_whole)
    choices = Backends(problem, np.random.default_rng(0), MARGIN).choices
    name = titles[0] if titles else "presolve"
    blocks = []
    for k, block in enumerate(outline.blocks):
        side, index = ("packing", k) if k < split else ("covering", k - split)
        if engine is not None and name == "low-rank" and k >= split:
            backend = name
            memory = engine.memory_bytes()
        elif name == "interior point" and not (block.is_rows or block.has_mean):
            backend = "dense"
            memory = choices[k].memory_bytes
        elif block.is_rows:
            backend = "diagonal"
            memory = 80 * block.size
        else:
            backend, memory = choices[k].name, choices[k].memory_bytes
        blocks.append(
            BlockReport(side, index, block.kind, block.size, entries[k], block.limit, backend, memory)
        )
    memory = (
        data_bytes + (engine.memory_bytes() if engine else 0) + 64 * (instance.variables - first.variables)
    )
    bounds = max(lower, 0.0), float(upper)
    return WidthReport(
        float(width),
        instance.variables,
        *bounds,
        _structure(first),
        name,
        memory,
        tuple(blocks),
        exact,
        titles,
    )


def _planned(
    chain: Chain, checker_of: Callable[[Program], Checker] | None, presolved: bool
) -> tuple[tuple[str, ...], Engine | None]:
    """Return the titles in the plan, and its first engine of blocks. A part of an SDP is not presolved."""
    titles, engines = [], []
    with np.errstate(all="ignore"):
        for stage in plan(Incumbent(chain, Settings(), Hooks(), checker_of), (), None):
            if isinstance(stage, Presolve) and presolved:
                with suppress(InputError):
                    stage.attempt()
            titles += [stage.title] if stage.title else []
            engines += [stage] if isinstance(stage, Engine) else []
    return tuple(titles), engines[0] if engines else None


def _together(blocks: list[Extremes]) -> Extremes:
    """Join a side's blocks, as the diagonal blocks of one matrix."""
    return Extremes(
        np.min([block.least for block in blocks], axis=0),
        np.max([block.greatest for block in blocks], axis=0),
        np.sum([block.trace for block in blocks], axis=0),
    )


def _stored(block: Block) -> int:
    members = block.members
    return int(
        next(members[name].size for name in ("matrix", "vectors", "value", "matrices") if name in members)
    )


def _structure(instance: PositiveSDP) -> str:
    costs = [block for block in instance.packing if not block.limit]
    if sum(block.size for block in costs) == 1:
        shape = "pure covering"
    else:
        shape = "pure packing" if sum(block.size for block in instance.covering) == 1 else "mixed"
    kind = "LP" if all(block.is_rows or block.size == 1 for block in instance.blocks) else "SDP"
    return f"{shape} {kind}" + " with limits" * instance.has_limits + " with a mean" * instance.has_means
