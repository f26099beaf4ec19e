"""What a report is about: which instance was read, and how it differs from its file."""

from sdpcli.model.program import Program
from sdpcli.model.source import Source, Subject


def assumptions(program: Program | None) -> list[str]:
    """Say how the program that is solved differs from the one in its file."""
    if program is None:
        return []
    relaxed = f"Integrality is dropped for {program.integers:,} of {program.variables:,} variables"
    return [
        *["x >= 0 is added to the file's constraints, by --nonnegative."] * program.signs_added,
        *[f"{relaxed}, so this is about the LP relaxation."] * bool(program.integers),
    ]


def subject(source: Source | None, named: Source | None) -> Subject:
    """Describe the instance that was read, beside the one that the certificate names."""
    if source is None:
        return Subject("the instance given in memory", None, None)
    if source.path is not None:
        description = source.path
    elif named is not None and named.embedded is not None and named.sha256 == source.sha256:
        unread = f", not the file {named.path}" if named.path else ""
        description = f"the copy embedded in the certificate{unread}"
    else:
        description = "the instance read from a stream"
    return Subject(description, source.path, source.sha256)
