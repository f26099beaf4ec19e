"""Find an LP file's sections, and the program that wrote it."""

import re
from dataclasses import dataclass

from sdpcli.base.text import quoted
from sdpcli.formats.instances.linear import Report, plain_text

_HEADINGS = {
    "rows": r"subject +to|such +that|s\.t\.|st\.?|lazy +constraints|user +cuts",
    "bounds": "bounds?",
    "other": r"semi-continuous|semis?|sos[12]?|pwlobj|gen(?:eral)? *cons(?:traints?|trs)?|scenario",
    "integers": "generals?|gen|integers?",
    "binaries": "binary|binaries|bin",
    "end": "end",
}
_SENSE = r"(max|min)(?:imi[sz]e|imum)?(?![^\s:+-])"
_KEYWORDS = "|".join(f"(?P<{kind}>{words})" for kind, words in _HEADINGS.items())
# A keyword that goes on as a row or a bound does is a name.
_HEADING = re.compile(
    rf"\n[ \t]*+(?=[bcegilpsu])(?:{_KEYWORDS})(?::?[ \t]*+(?=\n)|[ \t]++(?![:<>=+-]|free\b))", re.IGNORECASE
)
_OBJECTIVE = re.compile(rf"\n[ \t]*+{_SENSE}", re.IGNORECASE)
_BEGINNING = re.compile(rf"(?>\s++|\\.*+|/\*.*+)*+{_SENSE}", re.IGNORECASE)
_COMMENT = re.compile(r"\\.*")
_GLPK_CONSTANT = re.compile(r"\\\* constant term = (\S+) \*\\")
_WRITER = re.compile(r"\\\* .* \*\\|\\ .*(?:LP format - for model browsing|by HiGHS|(MPModelProtoExporter))")


@dataclass(frozen=True)
class Section:
    """The text under a heading, which is on this `line`. `kind` is "objective" or a key of `_HEADINGS`."""

    kind: str
    heading: str
    text: str
    line: int


@dataclass(frozen=True)
class Outline:
    """`generated` says that a comment names a known program as the writer, and `or_tools` that it is that."""

    sections: list[Section]
    maximise: bool
    generated: bool
    or_tools: bool


def begins_like(text: str) -> bool:
    """Whether the first word of `text` is a sense, as it may also be in the title of another format."""
    return bool(_BEGINNING.match(text))


def looks_like(text: str) -> bool:
    return begins_like(text) and any(m.lastgroup in ("rows", "end") for m in _HEADING.finditer(text + "\n"))


def outline(text: str, report: Report) -> Outline:
    """Return the sections up to End, the objective first."""
    writer = _WRITER.search(text, 0, 1000)
    text = _GLPK_CONSTANT.sub(r" + \1", plain_text(text), count=1)  # a comment that ends the objective
    text = "\n" + _COMMENT.sub("", text) + "\n"
    if not (sense := _OBJECTIVE.search(text)):
        raise report.error(None, "no line begins with Minimize or Maximize; an LP file needs one")
    sections = []
    line = text.count("\n", 0, sense.end())
    if title := text[: sense.start()].strip():
        report.note(
            None, f"the text before the objective is not read, from {quoted(title.splitlines()[0])} on"
        )
    kind = "objective"
    heading = ""
    start = sense.end() + text.startswith(":", sense.end())
    for match in _HEADING.finditer(text, start):
        if kind == "end":
            break
        sections.append(Section(kind, heading, text[start : match.start()], line))
        line += sections[-1].text.count("\n") + 1
        kind = str(match.lastgroup)
        start = match.end()
        heading = match[kind]
    if kind != "end":
        if text.rstrip().endswith(";"):
            raise report.error(
                None, "this is lp_solve's format, not CPLEX's; convert it with lp_solve -wfmps"
            )
        raise report.error(None, "there is no End line; it may be cut short, so copy it again, or add one")
    if rest := text[start:].strip():
        fault = (
            f"{quoted(rest.splitlines()[0])} comes after {heading}; remove it, or rename a variable so called"
        )
        raise report.error(line, fault)
    for section in sections:
        if section.kind == "other" and section.text.strip():
            raise report.error(
                section.line, f"a {section.heading} section makes this no LP; use a general solver"
            )
    return Outline(sections, sense[1].lower() == "max", bool(writer), bool(writer and writer[1]))
