"""Where a problem came from."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Source:
    """The file that an instance came from.

    `embedded` is its bytes, where they travel with a certificate. `nonnegative` says that x >= 0 was added
    to an SDPA file that does not state it. `format` is that of a text file, where it was given, not detected.
    """

    path: str | None
    sha256: str
    embedded: bytes | None = field(default=None, repr=False)
    nonnegative: bool = False
    format: str | None = None


@dataclass(frozen=True)
class Subject:
    """The instance that a report is about. `path` is None unless it was read from a file."""

    description: str
    path: str | None
    sha256: str | None
