"""The registry of formats. Importing this loads no numerical library, so `--help` can list them.

A format is one entry here, and a module of the same name in a folder of `sdpcli.formats`. Each module has
`looks_like`, which tells the format from a file's content, and the functions that its registry describes.
"""

from typing import NamedTuple


class InstanceFormat(NamedTuple):
    """`title` is for messages. A format is written if it has `suffixes`, by which a file name selects it."""

    title: str
    is_text: bool
    suffixes: tuple[str, ...] = ()


INSTANCES = {
    "hdf5": InstanceFormat("HDF5", is_text=False, suffixes=(".h5",)),
    "sdpa": InstanceFormat("SDPA", is_text=True, suffixes=(".dat-s", ".sdpa")),
    "mps": InstanceFormat("MPS", is_text=True, suffixes=(".mps",)),
    "lp": InstanceFormat("LP", is_text=True),
    "npz": InstanceFormat("npz", is_text=False),
    "matlab": InstanceFormat("MATLAB", is_text=False),
}
"""In `instances`: `parse_NAME(text, name)` or `read_NAME(file, name)`, and `write_NAME(instance, file)`.

The later ones are tried first, since nearly any text may begin an SDPA file.
"""

GRAPH_TEXTS = (
    "gset",
    "metis",
    "dimacs",
    "mtx",
    "graphml",
    "gml",
    "g2o",
)
"""In `graphs`: `parse_NAME(text, reading)`. One that has no mark of its own leaves out `looks_like`."""

BINARY_TABLES = (
    "npy",
    "npz",
    "xlsx",
    "parquet",
)
"""In `content`: `parse_NAME(data, name)`. They serve for tables, matrices, edge lists and QUBOs alike."""

SEPARATORS = {"csv": ",", "tsv": "\t", "semicolon": ";", "bars": "|", "spaces": " "}
"""The formats of delimited text, which share one reader."""

INSTANCE_FORMATS = tuple(INSTANCES)
TEXT_FORMATS = tuple(name for name, format in INSTANCES.items() if format.is_text)
WRITTEN_FORMATS = tuple(name for name, format in INSTANCES.items() if format.suffixes)
GRAPH_FORMATS = ("edges", "adjacency", *GRAPH_TEXTS)
TABLE_FORMATS = (*SEPARATORS, *BINARY_TABLES)
