"""What openpyxl leaves out when it streams a sheet: merged cells, and formulas never computed."""

import re
from zipfile import ZipFile

from sdpcli.formats.content.markup import xml_parser

_MARKED = re.compile(rb"[<:](?:f|mergeCell)[\s/>]")
_TO_BE_COMPUTED = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](?:1|true)""")


class Marks:
    """The marks on the sheet that is this `part` of a workbook.

    Attributes:
        merged: ranges such as "A2:A4".
        uncomputed: formulas such as "C3". Libraries that write them save no value, or save 0 and ask for
            the workbook to be computed when it is opened.
    """

    def __init__(self, archive: ZipFile, part: str, name: str) -> None:
        self.merged: list[str] = []
        self.uncomputed: list[str] = []
        self._zero_is_placeholder = bool(_TO_BE_COMPUTED.search(archive.read("xl/workbook.xml")))
        self._tag = ""
        self._cell: dict[str, str] = {}
        self._has_formula = False
        self._value = ""
        if _MARKED.search(content := archive.read(part)):
            parser = xml_parser(name)
            parser.StartElementHandler = self._start
            parser.CharacterDataHandler = self._characters
            parser.EndElementHandler = self._end
            parser.Parse(content, True)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tag = tag.rpartition(":")[2]
        if self._tag == "c":
            self._cell = attributes
            self._has_formula = False
            self._value = ""
        elif self._tag == "f":
            self._has_formula = True
        elif self._tag == "mergeCell":
            self.merged.append(attributes["ref"])

    def _characters(self, text: str) -> None:
        if self._tag in ("v", "t"):
            self._value += text.strip()

    def _end(self, tag: str) -> None:
        if tag.rpartition(":")[2] != "c" or not self._has_formula:
            return
        is_absent = not self._value and self._cell.get("t") != "str"  # text may be empty
        if is_absent or (self._zero_is_placeholder and self._value == "0"):
            self.uncomputed.append(self._cell.get("r", ""))
