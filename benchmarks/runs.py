"""One solver on one instance at one eps, as a record of plain values."""

import json
import math
import re
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

from benchmarks import measure
from benchmarks.conic import Unsupported
from benchmarks.measure import SDPCLI
from benchmarks.tables import ROOT

UNFINISHED = ("cap", "stopped")
"""The outcomes of a time-out, and of a solve of ours that ended for another reason with its gap open."""

SOUND = ("solved", *UNFINISHED)

GRACE_SECONDS = 60
"""What our process may take beyond its time limit, to read and write, before it is killed."""

TIGHTENINGS = (1, 0.1, 0.01, 0.001, 0.0001)
"""Tolerances tried, as shares of eps, until a peer's value is right. Only the last run is timed."""


def run_ours(instance, eps, *, cap=600.0, repeats=0, checkout=ROOT, verify=True, threads=None):
    """Solve with the package in `checkout`, compiled as when it is installed, and verify the certificate."""
    _compile(checkout)
    return _fastest(partial(_solve, Path(instance).resolve(), eps, cap, checkout, verify, threads), repeats)


def run_peer(peer, problem, eps, ours, caps, repeats=0):
    """`ours` is our record at this eps. Its bracket, widened by eps, is what a right value lies in."""
    try:
        if obstacle := peer.obstacle(problem, caps) if peer.least_bytes(problem) <= caps.memory else "memory":
            return {"outcome": obstacle, "least_bytes": int(peer.least_bytes(problem))}
    except Unsupported as reason:
        return {"outcome": "not run", "detail": str(reason)}
    upper = math.inf if ours.get("upper") is None else ours["upper"]
    right = ours.get("lower", 0) / (1 + eps), upper * (1 + eps)
    records = [_tighten(peer, variant, problem, eps, right, caps, repeats) for variant in peer.variants]
    return min(records, key=lambda record: (record["outcome"] != "solved", record.get("seconds", 0)))


def run_baseline(script, instance, eps, cap, repeats=0):
    """`python SCRIPT INSTANCE EPS` must print its lower and upper bounds, evaluations and seconds."""

    def once():
        run = measure.run([sys.executable, script, instance, eps], cap=cap)
        if run.code != 0:
            return {"outcome": "cap", "seconds": cap} if run.code is None else _failure(run)
        figures = map(float, run.output.splitlines()[-1].split()[:4])
        record = dict(zip(("lower", "upper", "evaluations", "seconds"), figures, strict=True))
        return record | {"outcome": "solved", "process": run.seconds, "peak_bytes": run.peak_bytes}

    return _fastest(once, repeats)


def require_sound(named_records):
    """Exit with a line for each run that failed, or whose certificate was not verified."""
    lines = [
        f"{name}: {record['outcome']} {record.get('detail', '')}".rstrip()
        for name, record in named_records
        if record["outcome"] not in SOUND
    ]
    if lines:
        raise SystemExit("\n".join(lines))


def _fastest(once, repeats):
    """Repeat a run that solves, by one rule for every solver, and keep the least of each time."""
    records = [once()]
    while records[-1]["outcome"] == "solved" and len(records) <= repeats:
        records.append(once())
    if records[-1]["outcome"] != "solved":
        return records[-1] | {"runs": len(records)}
    times = [field for field in ("seconds", "process", "verify") if field in records[0]]
    return records[0] | {field: min(r[field] for r in records) for field in times} | {"runs": len(records)}


@cache
def _compile(checkout):
    measure.run([sys.executable, "-m", "compileall", "-q", checkout / "sdpcli"])


def _solve(instance, eps, cap, checkout, verify, threads):
    start = partial(measure.run, cwd=checkout, environment={"PYTHONPATH": str(checkout)})
    with tempfile.TemporaryDirectory() as folder:
        certificate = Path(folder, "cert.json")
        options = ["--eps", eps, "--time-limit", cap, "-q", "--json", "-o", certificate]
        options += ["--threads", threads] if threads else []
        run = start([*SDPCLI, "optimize", instance, *options], cap=cap + GRACE_SECONDS)
        if run.code is None:
            return {"outcome": "cap", "seconds": cap}
        if "solver" not in (report := _last_json(run.output)):
            return {"outcome": "failed", "detail": run.output[-300:]}
        record = {
            "outcome": "solved" if report["status"] == "optimal" else report["status"],
            "seconds": report["solver"]["seconds"],
            "process": run.seconds,
            "peak_bytes": run.peak_bytes,
            "evaluations": report["solver"]["iterations"],
            "lower": report["lower"],
            "upper": report["upper"],
            "gap": report["gap"] if isinstance(report["gap"], int | float) else None,
        }
        if record["outcome"] == "stopped" and "time limit" in report["reason"]:
            record |= {"outcome": "cap", "seconds": cap}
        if verify:
            check = start([*SDPCLI, "verify", certificate, "--json"])
            verdict = _last_json(check.output)
            record |= {"verify": check.seconds, "assurance": verdict.get("assurance")}
            if not verdict.get("valid"):
                record |= {"outcome": "not verified", "detail": check.output[-300:]}
    return record


def _tighten(peer, variant, problem, eps, right, caps, repeats):
    for share in TIGHTENINGS:
        record = _fastest(partial(_attempt, peer, variant, problem, share * eps, right, caps), repeats)
        if record["outcome"] != "wrong":
            break
    return record


def _attempt(peer, variant, problem, tolerance, right, caps):
    attempt = peer.attempt(variant, problem, tolerance, caps)
    if attempt.run.code is None:
        return {"outcome": "cap", "seconds": caps.seconds} if attempt.run.working else {"outcome": "loading"}
    if attempt.value is None:
        return _failure(attempt.run)
    value = problem.program.mu(attempt.value)
    return {
        "outcome": "solved" if right[0] <= value <= right[1] else "wrong",
        "seconds": attempt.seconds,
        "process": attempt.run.seconds,
        "peak_bytes": attempt.run.peak_bytes,
        "value": value,
        "tolerance": tolerance,
    }


def _failure(run):
    short = re.search(r"alloc|memory|storage", run.output, re.IGNORECASE)
    return {"outcome": "memory" if short else "failed", "detail": f"exit {run.code}: {run.output[-200:]}"}


def _last_json(output):
    lines = [line for line in output.splitlines() if line.startswith("{")]
    return json.loads(lines[-1]) if lines else {}
