"""Cut a section of an LP file into tokens, in bulk. Their kinds spell a string that a pattern can check."""

import re
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.text import quoted
from sdpcli.formats.instances.linear import Report, numbers
from sdpcli.formats.instances.lp.sections import Section

LABEL, NAME, NUMBER, SIGNED, SIGN, AT_MOST, AT_LEAST, EQUAL, STRAY = b"Lvnms<>=?"
_NEWLINE = ord("\n")

# A possessive group is written (?>...), since (?:...) can take too much before Python 3.11.5.
_LETTER = r"[^\s+\-<>=:\[\]*^]"
NAME_PATTERN = rf"[^\s0-9.,+\-<>=:\[\]*^]{_LETTER}*+(?>\[[^\s\[\]]*+\]{_LETTER}*+)*+"
NUMBER_PATTERN = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?>[eE][+-]?[0-9]++)?+"
_INFINITY = rf"(?i:inf(?:inity)?)(?!{_LETTER}|\[)"
_NEW_LINE = r"\n(?:[ \t]*+[^\s:]++[ \t]*+:)?"  # with the label that begins it, which may be any word
_TOKEN = re.compile(
    rf"[^\S\n]*+({NAME_PATTERN}(?:[ \t]*+:)?|[+-]?{NUMBER_PATTERN}"
    rf"|[+-]{_INFINITY}|{_NEW_LINE}|[<>]=|=[<>]|\S)"
)
_JOINED = re.compile(rf"(?<!\S)[+-]?(?:{NUMBER_PATTERN}{NAME_PATTERN}|{NAME_PATTERN}[+-])[^\s<>=:]*+(?!\S)")
_NONLINEAR = re.compile(r"(?<!\S)[\[^]|- >")


def _kinds_by_character() -> Array:
    table = np.full(256, NAME, np.uint8)
    groups = {"0123456789.": NUMBER, "+-": SIGNED, "<": AT_MOST, ">": AT_LEAST, "=": EQUAL, ",:[]*^": STRAY}
    for characters, kind in (groups | {"\n": _NEWLINE}).items():
        table[list(characters.encode())] = kind
    return table


_KINDS = _kinds_by_character()


@dataclass(frozen=True, eq=False)
class Tokens:
    """`value` is that of a number, or 1 or -1 for a sign. A sign before a number is part of it."""

    word: Array
    kind: Array
    value: Array
    line: Array

    def __getitem__(self, which: Array) -> "Tokens":
        return Tokens(self.word[which], self.kind[which], self.value[which], self.line[which])

    def are(self, *kinds: int) -> Array:
        return np.logical_or.reduce([self.kind == kind for kind in kinds])

    def require(self, grammar: re.Pattern[bytes], report: Report, wanted: str) -> None:
        """Refuse the first token that `grammar`, which matches any sound beginning, does not reach."""
        match = grammar.match(self.kind.tobytes())
        assert match is not None
        if match["whole"] is None:
            at = min(match.end(), len(self.kind) - 1)
            near = " ".join(word.strip() for word in self.word[max(at - 2, 0) : at + 2])
            if _NONLINEAR.search(near):
                remedy = "use a general solver, or for a QUBO `sdpcli solve qubo`"
                raise report.error(self.line[at], f"{quoted(near, 60)} is not linear; {remedy}")
            raise report.error(self.line[at], f"{quoted(near, 60)} cannot be read; write {wanted}")


def tokenise(section: Section, report: Report, generated: bool) -> Tokens:
    found = _TOKEN.findall(section.text.rstrip())
    head, tail = (
        np.frombuffer("".join(map(itemgetter(end), found)).encode("ascii", "replace"), np.uint8)
        for end in (0, -1)
    )
    word = np.fromiter(found, object, len(found))
    kind = _KINDS[head]
    value = np.zeros(len(found))
    line = section.line + np.cumsum(head == _NEWLINE, dtype=np.int32)
    kind[(tail == ord(":")) & (kind != STRAY)] = LABEL
    kind[(kind == SIGNED) & (tail == head)] = SIGN
    kind[kind == EQUAL] = _KINDS[tail[kind == EQUAL]]
    maybe = np.flatnonzero((kind == NAME) & (head | 32 == ord("i")))
    kind[[at for at in maybe.tolist() if found[at].lower() in ("inf", "infinity")]] = NUMBER
    numeric = (kind == NUMBER) | (kind == SIGNED)
    value[numeric] = numbers(word[numeric])
    value[kind == SIGN] = np.where(head[kind == SIGN] == ord("-"), -1.0, 1.0)
    kind[np.isnan(value)] = STRAY
    tokens = Tokens(word, kind, value, line)[kind != _NEWLINE]
    if generated and len(tokens.kind) != len(section.text.split()):
        _require_spaces(section, report)
    return _with_signs_joined(tokens)


def _with_signs_joined(tokens: Tokens) -> Tokens:
    signs = np.flatnonzero(tokens.are(SIGN)[:-1] & tokens.are(NUMBER, SIGNED)[1:])
    tokens.value[signs + 1] *= tokens.value[signs]
    tokens.kind[signs + 1], tokens.line[signs + 1] = SIGNED, tokens.line[signs]
    kept = np.ones(len(tokens.kind), bool)
    kept[signs] = False
    return tokens[kept]


def _require_spaces(section: Section, report: Report) -> None:
    """Programs put spaces between tokens, and do not all check names. So their 2a or a-b may be one name."""
    if match := _JOINED.search(section.text):
        line = section.line + section.text.count("\n", 0, match.start())
        remedy = "rename the variable or write MPS, or else put spaces between the parts"
        raise report.error(line, f"{quoted(match[0])} may be one name or several terms; {remedy}")
