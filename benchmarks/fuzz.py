"""Feed every parser damaged files, and count how each case ends: python -m benchmarks.fuzz --help.

A case passes if the file is read, or is refused by an `InputError` whose message is one printable line.
Cases run in a child process, so that a hang or a crash in a library is counted too. For Linux and macOS.
"""

import argparse
import multiprocessing
import os
import random
import resource
import tempfile
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sdpcli
from benchmarks import fuzz_samples as samples
from benchmarks.fuzz_data import SAMPLES, edit_member
from benchmarks.fuzz_mutations import edit_hdf5, edit_json, recode, reline, reword, scramble
from benchmarks.tables import ROOT, markdown, rewrite_section
from sdpcli.base.errors import InputError, InputWarning
from sdpcli.base.text import printable
from sdpcli.formats.certificates.files import find_instance, read_certificate
from sdpcli.formats.discrete.orlib import read_orlib
from sdpcli.formats.discrete.qubo import read_coefficients
from sdpcli.formats.graphs.read import read_graph
from sdpcli.formats.instances.files import read_instance
from sdpcli.formats.instances.hdf5 import StreamedInstance
from sdpcli.formats.tables.matrices import read_matrix
from sdpcli.formats.tables.read import read_table
from sdpcli.verifying import verified

OUTCOMES = ("read", "refused", "tracebacks", "crashes", "hangs")
HANG_SECONDS = 15
MEMORY_BYTES = 3 << 30
FIVE_CYCLE = (25 + 5 * 5**0.5) / 8
"""The optimum of the max-cut relaxation inside certificate-v2.json."""
QUINTIC = 488.988646
"""The optimum of the design inside certificate-v3.json, by the multiplicative algorithm."""

TEXT = (reword,) * 10 + (reline,) * 4 + (scramble,) * 3 + (recode,)
ARCHIVE = (edit_member(reword), edit_member(scramble))


@dataclass(frozen=True)
class Target:
    read: Callable[[Path], object]
    samples: Callable[[], Sequence[bytes]]
    mutations: Sequence[Callable[[bytes, random.Random], bytes]]


def read_both_ways(path):
    """A file that is read whole must give the same matrices a range at a time."""
    whole, streamed = read_instance(path), StreamedInstance(path)
    try:
        last = streamed.read_range(whole.variables - 1, whole.variables)
    except InputError as error:
        raise AssertionError(f"only a range is refused: {error}") from None
    for block, part in zip(whole.blocks, last.blocks, strict=True):
        with np.errstate(all="ignore"):
            probe = np.ones((block.size, 1))
            np.testing.assert_allclose(part.inner(probe), block.inner(probe)[-1:], 1e-9, 1e-9)


def read_and_verify(path):
    certificate = read_certificate(path)
    instance = find_instance(certificate, ROOT / "formats" / "certificate-v1.json")
    verdict = verified(certificate, instance)
    if isinstance(instance, sdpcli.Instance):
        lower, upper, optimum = verdict.lower, verdict.upper, QUINTIC if instance.has_means else 3
    elif verdict.objective is not None:
        lower, upper, optimum = verdict.objective.lower, verdict.objective.upper, FIVE_CYCLE
    else:
        return
    assert lower is None or lower <= optimum, f"the optimum is {optimum}"
    assert upper is None or upper >= optimum, f"the optimum is {optimum}"


TARGETS = {
    "hdf5-objects": Target(read_both_ways, samples.hdf5, (edit_hdf5,)),
    "hdf5-bytes": Target(read_instance, samples.hdf5, (scramble,)),
    "npz": Target(read_instance, samples.npz, (scramble,)),
    "matlab": Target(read_instance, samples.matlab, (scramble,)),
    "certificate-values": Target(read_and_verify, samples.certificates, (edit_json,)),
    "certificate-text": Target(read_and_verify, samples.certificates, TEXT),
    "sdpa": Target(sdpcli.read, lambda: samples.SDPA, TEXT),
    "mps": Target(sdpcli.read, lambda: samples.MPS, TEXT),
    "lp": Target(sdpcli.read, lambda: samples.LP, TEXT),
    "graphs": Target(read_graph, lambda: samples.GRAPHS, TEXT),
    "tables": Target(read_table, lambda: samples.TABLES + samples.npy(), TEXT),
    "matrices": Target(read_matrix, lambda: samples.MATRIX_MARKET + samples.TABLES[2:] + samples.npy(), TEXT),
    "orlib": Target(read_orlib, lambda: samples.ORLIB, TEXT),
    "qubo": Target(read_coefficients, lambda: samples.QUBO, TEXT),
    "graphml": Target(read_graph, SAMPLES["graphml"], TEXT),
    "gml": Target(read_graph, SAMPLES["gml"], TEXT),
    "g2o": Target(read_graph, SAMPLES["g2o"], TEXT),
    "adjacency": Target(read_graph, SAMPLES["adjacency"], TEXT),
    "edge-attributes": Target(read_graph, SAMPLES["edge-attributes"], TEXT),
    "sparse-npz": Target(read_matrix, SAMPLES["sparse-npz"], (edit_member(scramble),)),
    "workbook": Target(read_table, SAMPLES["workbook"], ARCHIVE),
    "parquet": Target(read_table, SAMPLES["parquet"], (scramble,)),
}


def mutant(name, originals, seed, case):
    """Return the file of one case, which depends on nothing but these arguments."""
    rng = random.Random(f"{name} {seed} {case}")
    data = rng.choice(originals)
    for _ in range(rng.choice((1, 1, 1, 2, 3))):
        data = rng.choice(TARGETS[name].mutations)(data, rng)
    return data


def attempt(read, path):
    """Return how reading `path` ends, and what went wrong, if anything."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")  # a library's own warning would reach the user as a line of Python
        warnings.simplefilter("always", InputWarning)
        try:
            read(path)
            outcome, messages = "read", []
        except InputError as error:
            outcome, messages = "refused", [str(error)]
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            place = [frame for frame in frames if frame.filename.startswith(str(ROOT))][-1]
            where = f"{os.path.relpath(place.filename, ROOT)}:{place.lineno}"
            return "tracebacks", f"{where}: {type(error).__name__}: {printable(str(error)[:150])}"
    for message in messages + [str(warning.message) for warning in caught]:
        if message != printable(message) or len(message) > 1000:
            return "tracebacks", f"a message that is not one short printable line: {message[:150]!a}"
    return outcome, None


def _work(name, originals, seed, cases, path, pipe):
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    for case in cases:
        path.write_bytes(mutant(name, originals, seed, case))
        pipe.send(attempt(TARGETS[name].read, path))


def outcomes(name, originals, seed, count, path):
    """Yield (case, outcome, fault) for each case, starting a new child whenever one is lost."""
    context, case = multiprocessing.get_context("fork"), 0
    while case < count:
        results, pipe = context.Pipe(duplex=False)
        child = context.Process(target=_work, args=(name, originals, seed, range(case, count), path, pipe))
        child.start()
        pipe.close()
        try:
            while case < count and results.poll(HANG_SECONDS):
                yield case, *results.recv()
                case += 1
            if case < count:
                yield case, "hangs", f"no answer in {HANG_SECONDS} s"
        except EOFError:
            child.join()
            yield case, "crashes", f"the process ended with {child.exitcode}"
        finally:
            child.kill()
            child.join()
            results.close()
        case += 1


def fuzz(name, seed, count, folder):
    """Return the counts for one parser. Print each distinct fault, and keep its file in `folder`."""
    originals, path = TARGETS[name].samples(), folder / "case"
    for original in originals:
        path.write_bytes(original)
        if (ending := attempt(TARGETS[name].read, path))[0] != "read":
            raise SystemExit(f"{name}: an undamaged sample is not read: {ending}: {original[:60]!a}")
    counts, seen = Counter(), set()
    for case, outcome, fault in outcomes(name, originals, seed, count, path):
        counts[outcome] += 1
        if fault is not None and (kind := fault.split(": ")[0]) not in seen:
            seen.add(kind)
            kept = folder / f"{name}-{seed}-{case}"
            kept.write_bytes(mutant(name, originals, seed, case))
            print(f"{kept}: {fault}", flush=True)
    path.unlink()
    return counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parsers", nargs="*", help=f"any of {', '.join(TARGETS)}; all by default")
    parser.add_argument("--cases", type=int, default=1000, help="for each parser")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="put the table in docs/limits.md")
    options = parser.parse_args()
    if unknown := set(options.parsers) - set(TARGETS):
        parser.error(f"there is no parser {min(unknown)}")
    folder = Path(tempfile.mkdtemp(prefix="sdpcli-fuzz-"))
    results = {name: fuzz(name, options.seed, options.cases, folder) for name in options.parsers or TARGETS}
    total = results["all"] = sum(results.values(), Counter())
    rows = [(name, counts.total(), *(counts[o] for o in OUTCOMES)) for name, counts in results.items()]
    table = markdown(("parser", "cases", *OUTCOMES), rows)
    print(table)
    if options.write:
        command = f"python -m benchmarks.fuzz --cases {options.cases} --seed {options.seed} --write"
        rewrite_section(ROOT / "docs" / "limits.md", "fuzz", f"`{command}`:\n\n{table}")
    if any(total[outcome] for outcome in OUTCOMES[2:]):
        raise SystemExit(1)
    folder.rmdir()


if __name__ == "__main__":
    main()
