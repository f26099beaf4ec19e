"""What a `stopped` certificate gives as its reason."""

from sdpcli.certify.rounding import cancellation
from sdpcli.search.incumbent import Incumbent
from sdpcli.search.search import Search

LEAST_CONDITION, CONDITION_PER_EPS = 1e5, 1e11
"""A condition number above both is named as the cause of a gap that would not close."""

OVER_LIMITS = "no x was found that keeps to the limits to within 1e-9, so there is only a lower bound"
NO_POINT = "no x was found that meets the file's rows to 1e-9 of their terms, and no proof that there is none"
TOO_LARGE = "the program needs the interior-point method, and is too large for it"
OPEN = (
    "floating point could not close the gap in the file's own terms; try a larger eps, or tighter bounds on x"
)


def why_open(incumbent: Incumbent, stop: str | None) -> str:
    """`stop` names the limit or the signal that ended the plan, if one did."""
    search, brackets = incumbent.search, incumbent.brackets
    if search is not None and incumbent.asks_only_for_blocks:
        reason = stop or _of_search(search)
        lacks_point = search.given.has_limits and search.claims.point is None
        return f"{reason}; {OVER_LIMITS}" if lacks_point else reason
    if stop is not None:
        return stop
    if brackets[-1].is_too_large:
        gave_up = search is not None and search.status == "stopped" and (search.reason or search.endings)
        return _of_search(search) if search is not None and gave_up else TOO_LARGE
    return NO_POINT if brackets[-1].point is None else OPEN


def _of_search(search: Search) -> str:
    if search.reason is not None:
        return search.reason
    clauses = [f"the {name} engine {ending}" for name, ending in search.endings.items()]
    return "; ".join([*_ill_conditioning(search), *clauses, "try a larger eps, or scale the data"])


def _ill_conditioning(search: Search) -> list[str]:
    """Return a clause that names it, if it can explain the gap that is left."""
    x = search.guide if search.best_point is None else search.best_point.x
    if x is None or search.best_witness is None:
        return []
    condition = cancellation(search.problem, x, search.best_witness)
    # A mean feels the rounding in every entry of its block, and not just along one direction.
    entries = max((block.size**2 for block in search.problem.covering if block.has_mean), default=1)
    if condition * entries < max(LEAST_CONDITION, CONDITION_PER_EPS * search.settings.eps):
        return []
    return [
        f"the data is too ill-conditioned for this eps, with a condition number of at least {condition:.0e}"
    ]
