"""Find an MPS file's sections and its sense."""

import re
from dataclasses import dataclass

from sdpcli.base.text import quoted
from sdpcli.formats.instances.linear import Report, plain_text

ROW_LISTS = ("ROWS", "LAZYCONS", "USERCUTS")
LINEAR = (*ROW_LISTS, "COLUMNS", "RHS", "RANGES", "BOUNDS")
NONLINEAR = (
    "QSECTION",
    "QMATRIX",
    "QUADOBJ",
    "QCMATRIX",
    "CSECTION",
    "SOS",
    "SETS",
    "INDICATORS",
    "GENCONS",
    "PWLOBJ",
)
RESERVED = ("NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION")
"""Text may follow these headings on their line, so some readers take no column of such a name."""

# The patterns begin with a newline, to which the search can skip.
_ALONE, _WITH_TEXT = "|".join((*LINEAR, *NONLINEAR, "ENDATA")), "|".join((*RESERVED, "OBJNAME"))
_HEADING = re.compile(
    rf"\n[ \t]*+(?=[A-Z]{{3}})(?:({_ALONE})[ \t]*+(?=\n)|({_WITH_TEXT})(?!\S)(.*))", re.IGNORECASE
)
_ROWS = re.compile(r"^[ \t]*+ROWS[ \t]*$", re.MULTILINE | re.IGNORECASE)
_NAME = re.compile(r"(?:[ \t]*+(?:\*.*+)?\n)*+(?:NAME|OBJSENSE)(?!\S)")
_COMMENT_LINE = re.compile(r"\n[ \t]*+\*.*")
_COMMENT_END = re.compile(r"\$(?<=[ \t]\$)(?=\s).*")
_PULP_SENSE = re.compile(r"\n[ \t]*+\*[ \t]*+SENSE[ \t]*+:[ \t]*+(MAX|MIN)", re.IGNORECASE)
_SENSE = re.compile("(MAX|MIN)(?:IMI[SZ]E)?")
_TEXT = re.compile(r"\S.*")


@dataclass(frozen=True)
class Section:
    """The text that follows a heading, which is on this `line`. Comments are blanked."""

    text: str = ""
    line: int = 0

    def first_text(self) -> tuple[int, str] | None:
        match = _TEXT.search(self.text)
        return (self.line + self.text.count("\n", 0, match.start()), match[0]) if match else None


def looks_like(text: str) -> bool:
    """Whether `text` begins as an MPS file does."""
    return bool(_NAME.match(text) or _ROWS.search(text[: 1 << 16]))


def split(text: str, report: Report) -> tuple[dict[str, Section], bool]:
    """Return the sections by heading, and whether the file maximises."""
    text = f"\n{plain_text(text)}\n"
    # PuLP gives the sense only in a comment.
    commented = _PULP_SENSE.search(text, 0, 1 << 16)
    if "*" in text:
        text = _COMMENT_LINE.sub("\n", text)
    sections = _sections(_COMMENT_END.sub("", text), report)
    for heading in ("ROWS", "COLUMNS", "ENDATA"):
        if heading not in sections:
            remedy = (
                "it may be cut short, so copy it again" if heading == "ENDATA" else "an MPS file needs one"
            )
            raise report.error(None, f"there is no {heading} line; {remedy}")
    for heading, where in (
        ("", "before the first section"),
        ("NAME", "under NAME"),
        ("ENDATA", "after ENDATA"),
    ):
        if stray := sections.get(heading, Section()).first_text():
            report.note(stray[0], f"the text {where} is not read, from {quoted(stray[1])} on")
    return sections, _maximises(sections.get("OBJSENSE"), commented[1].upper() if commented else None, report)


def _sections(text: str, report: Report) -> dict[str, Section]:
    sections, current, start, line = {}, "", 0, 0
    for match in _HEADING.finditer(text):
        heading = (match[1] or match[2]).upper()
        if match[2] and current in LINEAR and (words := len(match[3].split())):
            indented = match.start(2) > match.start() + 1
            if words > 1 or (indented and heading != "OBJNAME"):
                continue  # a column or a row of that name
        if current == "ENDATA" and heading not in NONLINEAR:
            continue
        sections[current] = Section(text[start : match.start()], line)
        line += sections[current].text.count("\n") + 1
        if heading in NONLINEAR:
            raise report.error(line, f"a {heading} section makes this no LP; use a general solver")
        if heading in sections:
            raise report.error(line, f"this is the second {heading} section; merge the two")
        current, start = heading, match.end(2) if heading in ("OBJSENSE", "OBJNAME") else match.end()
    return sections | {current: Section(text[start:], line)}


def _maximises(section: Section | None, commented: str | None, report: Report) -> bool:
    words = " ".join(section.text.upper().split()) if section else ""
    if section is None or not words:
        return commented == "MAX"
    if not (sense := _SENSE.fullmatch(words)):
        raise report.error(section.line, f"OBJSENSE is {quoted(words)}; give MIN or MAX")
    if commented not in (None, sense[1]):
        report.note(
            section.line, f"OBJSENSE {sense[1]} is followed, and the comment *SENSE, which differs, is not"
        )
    return sense[1] == "MAX"
