"""The JSON certificate, as formats/certificate.md specifies it. Only its form is checked here."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import CertificateError, InputError
from sdpcli.formats.certificates.instance_link import decode_source, encode_source, find_instance, seen_from
from sdpcli.formats.certificates.strict_json import (
    decode_array,
    describe,
    dumps,
    encode_array,
    encode_list,
    expect,
    loads,
    number,
    vector,
)
from sdpcli.formats.io import source
from sdpcli.formats.io.output import atomic_write
from sdpcli.formats.io.source import PathName
from sdpcli.model.certificate import (
    Certificate,
    Multipliers,
    Question,
    SolverReport,
    Status,
    WholeAnswer,
    Witness,
)
from sdpcli.model.objective import Objective, ObjectiveBounds, Sense

__all__ = ["dump_certificate", "find_instance", "parse_certificate", "read_certificate", "write_certificate"]

FORMAT = "sdpcli-certificate"
VERSIONS = (1, 2, 3)
"""Version 2 adds multipliers, and version 3 a whole answer or a cutoff. The lowest that fits is written."""


def read_certificate(path: PathName) -> Certificate:
    """Read the certificate at `path`, or on standard input for "-".

    Raises:
        CertificateError: the file is JSON, but no well-formed certificate.
        InputError: it cannot be read, or is not JSON.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"the certificate is of type {type(path).__name__}; give a Certificate, or its path."
        )
    return parse_certificate(source.read_bytes(path), source.display_name(path))


def parse_certificate(data: bytes, name: str) -> Certificate:
    text = source.decode_text(data, name)
    del data  # a large certificate should not be in memory three times over
    with source.naming(name):
        document = loads(text)
        del text
        return _certificate(document)


def dump_certificate(certificate: Certificate) -> bytes:
    """Return the certificate as ASCII JSON, with the instance's path as it stands."""
    return b"".join(_pieces(certificate))


def write_certificate(certificate: Certificate, path: PathName) -> None:
    """Write it whole or not at all, naming the instance from the folder of `path`. "-" is standard output."""
    if certificate.instance is not None:
        certificate = replace(certificate, instance=seen_from(certificate.instance, path))
    with atomic_write(path) as file:
        for piece in _pieces(certificate):
            file.write(piece)


def _pieces(certificate: Certificate) -> Iterator[bytes]:
    """Yield one field a line, with the claims first, so that `head` shows them."""
    objective, solver, scale = certificate.objective, certificate.solver, certificate.mu_scale
    fields = {
        "format": FORMAT,
        "version": _version(certificate),
        "problem": certificate.problem,
        "status": certificate.status,
        "reason": certificate.reason,
        "eps": float(certificate.eps),
        "mu": None if certificate.mu is None else float(certificate.mu),
        "lower": _encode_bound(certificate.lower, -math.inf),
        "upper": _encode_bound(certificate.upper, math.inf),
        "excess": None if certificate.excess is None else float(certificate.excess),
        "objective": objective
        and {
            "sense": objective.sense,
            "lower": _encode_bound(objective.lower, -math.inf),
            "upper": _encode_bound(objective.upper, math.inf),
        },
        "mu_scale": scale
        and {"sense": scale.sense, "scale": float(scale.scale), "offset": float(scale.offset)},
        "solver": solver and {k: np.asarray(v).tolist() for k, v in solver.stated().items() if v is not None},
    }
    yield b"{\n"
    for key, value in fields.items():
        if value is not None or key not in ("reason", "excess", "mu_scale"):
            yield b' "%s": %s,\n' % (key.encode(), dumps(value))
    if certificate.answer is not None:
        yield b' "answer": {"value": %s,\n  "point": ' % dumps(float(certificate.answer.value))
        yield from (*encode_list(certificate.answer.point), b"},\n")
    yield b' "instance": '
    yield from [b"null"] if certificate.instance is None else encode_source(certificate.instance)
    yield b',\n "x": '
    yield from [b"null"] if certificate.x is None else encode_list(certificate.x)
    if certificate.ray is not None:
        yield from (b',\n "ray": ', *encode_list(certificate.ray))
    if certificate.multipliers is not None:
        yield from _encode_multipliers(certificate.multipliers)
    yield b',\n "witness": '
    yield from [b"null"] if certificate.witness is None else _encode_witness(certificate.witness)
    yield b"\n}\n"


def _version(certificate: Certificate) -> int:
    multipliers = certificate.multipliers
    if certificate.answer is not None or (multipliers is not None and multipliers.cutoff is not None):
        return 3
    return 1 if multipliers is None else 2


def _encode_bound(value: float | None, absent: float) -> float | str | None:
    if value is None or value == absent:
        return None
    return str(float(value)) if math.isinf(value) else float(value)


def _encode_multipliers(multipliers: Multipliers) -> Iterator[bytes]:
    yield from (b',\n "multipliers": {\n  "rows": ', *encode_list(multipliers.rows), b',\n  "blocks": [')
    for index, (factor, weight) in enumerate(
        zip(multipliers.factors, multipliers.weights.tolist(), strict=True)
    ):
        yield b'%s{"weight": %s, "factor": ' % (b", " if index else b"", dumps(weight))
        yield from (*encode_array(factor), b"}")
    cutoff = b"" if multipliers.cutoff is None else b',\n  "cutoff": %s' % dumps(float(multipliers.cutoff))
    yield b"]%s\n }" % cutoff


def _encode_witness(witness: Witness) -> Iterator[bytes]:
    for opening, parts in ((b'{\n  "Y": [', witness.packing), (b'],\n  "Z": [', witness.covering)):
        yield opening
        for index, part in enumerate(parts):
            yield b'%s{"%s": ' % (b", " if index else b"", b"diagonal" if part.ndim == 1 else b"factor")
            if part.ndim == 2 and np.iscomplexobj(part):
                yield from (
                    b'{"real": ',
                    *encode_array(part.real),
                    b', "imag": ',
                    *encode_array(part.imag),
                    b"}",
                )
            else:
                yield from encode_array(part.real)
            yield b"}"
    yield b"]\n }"


def _certificate(document: Any) -> Certificate:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CertificateError(f'this is JSON, but not a certificate: it has no "format": "{FORMAT}".')
    if number(version := document.get("version"), "version") not in VERSIONS:
        raise CertificateError(
            f"`version` is {describe(version)}, and this sdpcli reads versions 1 to 3; "
            "a later one needs a newer sdpcli."
        )

    def optional(key: str, decode: Any) -> Any:
        return None if document.get(key) is None else decode(document[key], key)

    lower = document.get("lower")
    certificate = Certificate(
        problem=_choice(document.get("problem"), Question, "problem"),
        status=_choice(document.get("status"), Status, "status"),
        eps=number(document.get("eps"), "eps"),
        mu=optional("mu", number),
        lower=math.inf if lower == "inf" else number(lower, "lower"),
        upper=optional("upper", number),
        objective=optional("objective", _objective),
        x=optional("x", vector),
        witness=optional("witness", _witness),
        solver=optional("solver", _solver),
        instance=optional("instance", decode_source),
        excess=optional("excess", number),
        reason=optional("reason", lambda value, place: expect(value, str, place)),
        answer=optional("answer", _answer),
    )
    if version == 1 or (version == 3 and document.get("multipliers") is None):
        return certificate
    multipliers = _multipliers(document.get("multipliers"), "multipliers")
    return replace(
        certificate,
        multipliers=multipliers,
        ray=optional("ray", vector),
        mu_scale=optional("mu_scale", _scale),
    )


def _answer(value: Any, place: str) -> WholeAnswer:
    fields = expect(value, dict, place)
    point = vector(fields.get("point"), f"{place}.point")
    return WholeAnswer(point, number(fields.get("value"), f"{place}.value"))


def _multipliers(value: Any, place: str) -> Multipliers:
    fields = expect(value, dict, place)
    factors = []
    weights = []
    for index, block in enumerate(expect(fields.get("blocks"), list, f"{place}.blocks")):
        own = expect(block, dict, where := f"{place}.blocks[{index}]")
        factors.append(decode_array(own.get("factor"), 2, f"{where}.factor"))
        weights.append(number(own.get("weight"), f"{where}.weight"))
    rows = vector(fields.get("rows"), f"{place}.rows")
    cutoff = None if fields.get("cutoff") is None else number(fields["cutoff"], f"{place}.cutoff")
    return Multipliers(rows, tuple(factors), np.array(weights, float), cutoff)


def _scale(value: Any, place: str) -> Objective:
    fields = expect(value, dict, place)
    scale, offset = (number(fields.get(key), f"{place}.{key}") for key in ("scale", "offset"))
    return Objective(_choice(fields.get("sense"), Sense, f"{place}.sense"), scale, offset, governs_eps=True)


def _choice(value: Any, choices: Any, place: str) -> Any:
    if value not in get_args(choices):
        raise CertificateError(
            f"`{place}` is {describe(value)}; it must be {' or '.join(get_args(choices))}."
        )
    return value


def _objective(value: Any, place: str) -> ObjectiveBounds:
    fields = expect(value, dict, place)

    def end(key: str, absent: float) -> float:
        given = fields.get(key)
        if given is None:
            return absent
        return float(given) if given in ("inf", "-inf") else number(given, f"{place}.{key}")

    sense = _choice(fields.get("sense"), Sense, f"{place}.sense")
    return ObjectiveBounds(sense, end("lower", -math.inf), end("upper", math.inf))


def _solver(value: Any, place: str) -> SolverReport:
    """No claim rests on these fields, so another program's certificate may leave any of them out."""
    fields = {key: item for key, item in expect(value, dict, place).items() if item is not None}
    method, version, detail = (
        expect(fields.get(key, ""), str, f"{place}.{key}") for key in ("method", "version", "detail")
    )
    iterations, seconds, seed = (fields.get(key, 0) for key in ("iterations", "seconds", "seed"))
    return SolverReport(
        method,
        int(number(iterations, f"{place}.iterations")),
        number(seconds, f"{place}.seconds"),
        seed if type(seed) is int else int(number(seed, f"{place}.seed")),
        version,
        detail or None,
        fields.get("conditional_bound") is True,
    )


def _witness(value: Any, place: str) -> Witness:
    fields = expect(value, dict, place)
    packing, covering = (
        tuple(
            _part(part, f"{place}.{side}[{index}]")
            for index, part in enumerate(expect(fields.get(side), list, f"{place}.{side}"))
        )
        for side in ("Y", "Z")
    )
    return Witness(packing, covering)


def _part(value: Any, place: str) -> Array:
    fields = expect(value, dict, place)
    if ("diagonal" in fields) == ("factor" in fields):
        raise CertificateError(f"`{place}` must have either `diagonal` or `factor`.")
    if "diagonal" in fields:
        return decode_array(fields["diagonal"], 1, f"{place}.diagonal").astype(float, copy=False)
    factor = fields["factor"]
    if not (isinstance(factor, dict) and ("real" in factor or "imag" in factor)):
        return decode_array(factor, 2, f"{place}.factor")
    real, imag = (decode_array(factor.get(key), 2, f"{place}.factor.{key}") for key in ("real", "imag"))
    if real.shape != imag.shape:
        raise CertificateError(f"`{place}.factor` has parts of shapes {real.shape} and {imag.shape}.")
    result = real.astype(np.result_type(real, imag, np.complex64))
    result.imag = imag
    return result
