"""Stages that work on a program itself: for a small one, one without a reduction, or the last digits."""

from collections.abc import Callable

from sdpcli.engines.conic.interior import ProgramInteriorPoint
from sdpcli.engines.conic.repairs import Inside, Obvious, Polish
from sdpcli.engines.conic.simplex import ProgramSimplex
from sdpcli.engines.conic.stage import Finisher
from sdpcli.search.bracket import Bracket

__all__ = ["Inside", "Obvious", "Polish", "finisher"]


def finisher(bracket: Bracket, step: Callable[..., None], *, only_if_open: bool = False) -> Finisher:
    """Return the method that solves this program whole."""
    kind = ProgramInteriorPoint if bracket.program.matrices else ProgramSimplex
    return kind(bracket, step, only_if_open)
