"""Save a cone program as an SDPA file, and its certificate for `sdpcli verify`."""

import io
import os
from dataclasses import replace
from tempfile import TemporaryDirectory

import numpy as np
import scipy.sparse as sp

from sdpcli import api
from sdpcli.formats.instances.sdpa.write import write_program
from sdpcli.formats.io.output import atomic_write
from sdpcli.formats.io.source import PathName, bytes_digest
from sdpcli.model.certificate import Certificate
from sdpcli.model.instance import Instance
from sdpcli.model.objective import Objective
from sdpcli.model.program import Entries, Program, Sides
from sdpcli.model.source import Source
from sdpcli.search.bracket import mu_at
from sdpcli.verify.program.checker import ProgramChecker
from sdpcli.verify.program.claims import verify_program


def save(
    program: Program,
    certificate: Certificate,
    certificate_path: PathName | None,
    program_path: PathName | None,
) -> None:
    """Write either or both. A certificate that is saved alone embeds the program."""
    if program.offset or not program.size:
        program, certificate = _with_constant(program, certificate)
        certificate = _allowing_for_rounding(program, certificate)
    write_program(program, text := io.BytesIO())
    data = text.getvalue()
    source = Source(None, bytes_digest(data), data)
    if program_path is not None:
        with atomic_write(program_path) as file:
            file.write(data)
        source = Source(os.fspath(program_path), source.sha256)
    if certificate_path is not None:
        api.write(replace(certificate, instance=source), certificate_path)


def save_design(
    instance: Instance, certificate: Certificate, certificate_path: PathName | None, path: PathName | None
) -> None:
    """The same for the design that a model with `log_det` is read as, which only HDF5 can hold."""
    with TemporaryDirectory() as folder:
        target = os.path.join(folder, "design.h5") if path is None else path
        api.write(instance, target, format="hdf5")
        source = api.read(target, embed=path is None).source
    assert source is not None
    if certificate_path is not None:
        api.write(
            replace(certificate, instance=replace(source, path=None if path is None else source.path)),
            certificate_path,
        )


def _with_constant(program: Program, certificate: Certificate) -> tuple[Program, Certificate]:
    """SDPA's objective has no constant, so give it to a last variable, which two last rows fix at 1."""
    own = program.entries
    rows = program.size + np.arange(2)
    signs = np.array([1.0, -1.0])
    sides = program.sides
    variable = np.r_[own.variable, program.variables, program.variables]
    longer = replace(
        program,
        costs=np.r_[program.costs, program.offset],
        offset=0.0,
        entries=Entries(variable, np.r_[own.row, rows], np.r_[own.col, rows], np.r_[own.value, signs]),
        constant=sp.block_diag([program.constant, sp.diags_array(signs)], format="csr"),
        block=np.r_[program.block, 0, 0],
        sides=Sides(np.r_[sides.row, sides.count, sides.count + 1], np.r_[sides.sign, 1, 1], sides.count + 2),
    )
    x, ray, multipliers = certificate.x, certificate.ray, certificate.multipliers
    assert multipliers is not None
    paid = np.maximum(signs * program.offset, 0.0) * (certificate.status != "infeasible")
    cutoff = None if multipliers.cutoff is None else multipliers.cutoff + program.offset
    return longer, replace(
        certificate,
        x=None if x is None else np.r_[x, 1.0],
        ray=None if ray is None else np.r_[ray, 0.0],
        multipliers=replace(multipliers, rows=np.r_[multipliers.rows, paid], cutoff=cutoff),
        witness=None,
    )


def _allowing_for_rounding(program: Program, certificate: Certificate) -> Certificate:
    """Lower the bound if need be, since a constant that was added exactly is now a term of a rounded sum."""
    objective, multipliers = certificate.objective, certificate.multipliers
    assert objective is not None and multipliers is not None
    if verify_program(certificate, program).valid:
        return certificate
    with np.errstate(all="ignore"):
        low = min(objective.lower, ProgramChecker(program).bound(multipliers, -1e308)[0])
    lower = min(certificate.lower, mu_at(program, certificate.mu_scale or Objective(), low, -1))
    return replace(certificate, objective=replace(objective, lower=low), lower=lower)
