"""Write the frozen examples of the current format versions: python formats/freeze.py FOLDER.

The files in this folder were written once, and stay as they are so that every release must still read them.

The instance uses every kind of block. With t = x0 + x1 + x2, it asks for the least mu with t <= mu, where
x0 >= 1 and x1 + x2 >= 2; the limit and the complex block are slack. So mu* = 3, and the objective is 7.
"""

import os
import sys

import numpy as np
import scipy.sparse as sp

from sdpcli.formats.certificates import strict_json
from sdpcli.formats.certificates.files import write_certificate
from sdpcli.formats.instances.files import read_instance, write_instance
from sdpcli.model.blocks import DenseBlock, DiagonalBlock, FactoredBlock, SparseBlock
from sdpcli.model.certificate import Certificate, SolverReport, Witness
from sdpcli.model.instance import Application, Instance
from sdpcli.model.objective import Objective
from sdpcli.model.validation.checks import checked


def instance():
    edge = np.array([[1.0, -1.0], [-1.0, 1.0]])
    total = DiagonalBlock(np.ones((1, 3)))
    capacity = DiagonalBlock(sp.csr_array([[0.0, 0.0, 1.0]]), bound=np.array([4.0]), limit=True)
    # On (1, -1), the edge's Laplacian is 2, so this asks for 2 (x1 + x2) >= 4.
    connected = SparseBlock(
        np.repeat([1, 2], 3),
        np.tile([0, 0, 1], 2),
        np.tile([0, 1, 1], 2),
        np.tile([1.0, -1.0, 1.0], 2),
        (3, 2),
        bound=np.array([4.0, 4.0]),
        ignore=np.ones((1, 2)),
    )
    spanned = FactoredBlock(np.array([[1.0, 0.0], [0.0, 2.0], [0.0, 1.0]]), np.array([0, 0, 2]), 3)
    hermitian = np.array([[2, 1j], [-1j, 2]])
    rotated = DenseBlock(np.array([hermitian, 0 * edge, edge]), bound=hermitian / 2)
    return Instance(
        (total, capacity),
        (connected, spanned, rotated),
        Objective("min", 2.0, 1.0),
        labels=["first", "zweite", "troisième"],
        application=Application("example", {"title": "frozen", "optimum": 3.0, "units": ["m", "s"]}),
    )


def certificate(solved):
    lower, upper = 2.9999, 3.0004
    witness = Witness(
        (np.ones(1), np.zeros(1)),
        (
            np.array([[0.5], [-0.5]]),
            np.array([[1], [0]], np.float32),
            np.array([[2.0**-20], [2.0**-20 * 1j]]),
        ),
    )
    return Certificate(
        problem="optimize",
        status="optimal",
        eps=0.01,
        mu=None,
        lower=lower,
        upper=upper,
        objective=solved.objective.bounds(lower, upper),
        x=np.array([1.0001, 1.5001, 0.5001]),
        witness=witness,
        solver=SolverReport("closed form", 0, 0.0, 0, "0.1.0"),
        instance=solved.source,
        excess=1.0,
    )


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    write_instance(checked(instance()), "instance-v1.h5")
    write_certificate(certificate(read_instance("instance-v1.h5")), "certificate-v1.json")
    strict_json.LISTED_ENTRIES = 0  # so that even these small arrays are written in base64
    embedded = read_instance("instance-v1.h5", embed=True)
    write_certificate(certificate(embedded), "certificate-v1-embedded.json")
