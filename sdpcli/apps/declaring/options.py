"""The options of an application, as plain data."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

from sdpcli.base.errors import InputError


@dataclass(frozen=True)
class Option:
    """An option that takes text. Its default is that of its keyword in the application's function.

    Attributes:
        flag: as it is typed.
        keyword: its name in Python, if that is not the flag's.
        aliases: other spellings of the flag.
        repeated: whether it may be given several times.
    """

    flag: str
    help: str
    metavar: str | None = None
    _: KW_ONLY
    keyword: str | None = None
    aliases: tuple[str, ...] = ()
    repeated: bool = False

    @property
    def name(self) -> str:
        return self.keyword or self.flag.removeprefix("--").replace("-", "_")

    def check(self, value: Any) -> None:
        """Refuse a bad value that was given in Python."""


@dataclass(frozen=True)
class Input:
    """A positional argument: a file on the command line, and a file or data in Python."""

    name: str
    metavar: str


@dataclass(frozen=True)
class File(Option):
    """A further input."""


@dataclass(frozen=True, kw_only=True)
class Flag(Option):
    """A flag gives its keyword the value `sets`. As '--this/--no-this', it gives True, False or None."""

    sets: bool = True


@dataclass(frozen=True, kw_only=True)
class Count(Option):
    """A positive whole number. The command line takes none above `most`."""

    most: int | None = None

    def check(self, value: Any) -> None:
        if not (isinstance(value, Integral) and int(value) > 0):
            raise InputError(f"{self.name} is {value!a}; give a positive whole number.")


@dataclass(frozen=True, kw_only=True)
class Amount(Option):
    """A positive, finite number; or a share, if it must be `below` some value."""

    below: float | None = None

    def check(self, value: Any) -> None:
        if not (isinstance(value, Real) and 0 < float(value) < (self.below or math.inf)):
            wanted = "a positive number" if self.below is None else f"a share between 0 and {self.below:g}"
            raise InputError(f"{self.name} is {value!a}; give {wanted}.")


@dataclass(frozen=True, kw_only=True)
class Choice(Option):
    """One of the words `among`. A mapping gives the value that each word stands for in Python."""

    among: tuple[str, ...] | Mapping[str, str]
    any_case: bool = False

    def check(self, value: Any) -> None:
        fold = str.casefold if self.any_case else str
        values = list(self.among.values() if isinstance(self.among, Mapping) else self.among)
        if fold(str(value)) not in map(fold, values):
            raise InputError(f"{self.name} is {value!a}; give one of {', '.join(values)}.")


@dataclass(frozen=True, kw_only=True)
class Format(Choice):
    any_case: bool = True

    def check(self, value: Any) -> None:
        """Leave it to the reader, whose message names the file."""
