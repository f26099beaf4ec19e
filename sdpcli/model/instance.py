"""An instance: a positive SDP, with what people and applications need to know about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sdpcli.model.positive import PositiveSDP
from sdpcli.model.source import Source


@dataclass(frozen=True, eq=False)
class Application:
    """What `sdpcli make` leaves for `sdpcli show`: numbers, strings, arrays and lists of strings."""

    kind: str
    data: Mapping[str, Any] = field(default_factory=dict)
    originals: Mapping[str, Any] = field(default_factory=dict, repr=False)
    """The objects that labels stand for, such as a graph's nodes. They are not written to a file."""

    @property
    def version(self) -> int:
        """The lowest version of the instance format whose readers understand the data."""
        version = self.data.get("version")
        return 3 if isinstance(version, int) and version == 3 else 1


SINCE_VERSION_3 = {"version": 3}
"""An application adds this to data that a reader of version 2 would misread."""


@dataclass(frozen=True, eq=False)
class Instance(PositiveSDP):
    """`labels` names the entries of a certificate's x."""

    labels: Sequence[str] | None = None
    application: Application | None = None
    source: Source | None = None

    if not TYPE_CHECKING:  # users may ask any instance for these, but the package goes by an instance's type
        program = file_variables = None

    @property
    def problem(self) -> PositiveSDP:
        """The mathematics alone."""
        return PositiveSDP(self.packing, self.covering, self.objective, whole=self.whole)
