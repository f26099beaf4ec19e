"""XML without document type declarations, which is where entities and references to other files are."""

from typing import IO
from xml.parsers import expat

from sdpcli.base.errors import InputError


class _Root(Exception):
    """The first element has begun, and no declaration can follow it."""


def xml_parser(name: str) -> expat.XMLParserType:
    def refuse(*_declaration: object) -> None:
        raise InputError(
            f"{name} has a DOCTYPE declaration, and XML entities are never expanded; remove the declaration."
        )

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.buffer_text = True
    return parser


def refuse_declarations(file: IO[bytes], name: str) -> None:
    """Check a file that another library is to parse. It need not be XML."""

    def stop(*_element: object) -> None:
        raise _Root

    parser = xml_parser(name)
    parser.StartElementHandler = stop
    try:
        parser.ParseFile(file)
    except (_Root, expat.ExpatError):
        return
