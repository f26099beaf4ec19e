"""How a solve talks to its caller while it runs."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdpcli.model.certificate import Certificate


@dataclass(frozen=True)
class Progress:
    """The state of a solve. The bounds are on mu, and are estimates: only a certificate's are claims.

    `upper` and `gap` are infinite until there is a point. `fraction` is the share of the current stage that
    is done, where the method can tell.
    """

    iterations: int
    seconds: float
    lower: float
    upper: float
    gap: float
    stage: str = ""
    fraction: float | None = None


@dataclass(frozen=True)
class Hooks:
    """The caller's side of a running solve.

    Attributes:
        progress: called after each iteration, or each batch of very cheap ones.
        checkpoint: given a valid `stopped` certificate every `checkpoint_seconds`.
        snapshots: given, once, a function that any thread may call for the claims so far, if there are any.
        cancel: once set, the solve returns its best certificate within about a second.
    """

    progress: Callable[[Progress], None] | None = None
    checkpoint: Callable[[Certificate], None] | None = None
    checkpoint_seconds: float = 55.0
    snapshots: Callable[[Callable[[], Certificate | None]], None] | None = None
    cancel: threading.Event = field(default_factory=threading.Event)
