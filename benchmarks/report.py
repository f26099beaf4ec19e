"""The tables and the plot of a comparison."""

from itertools import pairwise
from operator import itemgetter
from statistics import geometric_mean

from benchmarks.peers import PEERS
from benchmarks.results import BASELINE, OURS
from benchmarks.tables import figure, markdown, megabytes

RATIO_LEGEND = """\
The times behind these ratios are in the next two tables. `solve` is from data in memory to the answer.
`process` is the whole process, with start-up and reading. Ours includes the proof, by `verify` in a second
process; a peer proves nothing, and its input is converted beforehand, untimed. The peer is the fastest that
finished, by each measure. A ratio is its time over ours, so one below 1 is a loss.
A time-out enters no ratio."""

PEER_LEGEND = """\
Each cell has the seconds of the solve and of the process. A peer starts with a tolerance that matches eps,
tightened tenfold until its value is within eps of our bracket; only that last run is timed, and `wrong` means
that four tightenings did not help. HiGHS takes LPs only, with the faster of presolve on and off. `time-out`:
still solving at the cap shown. `memory`: its matrices exceed the memory cap. `loading` and `file too large`:
it was not timed, because its input takes too long to read."""

OWN_LEGEND = """\
Times are in seconds. `solve` is the certificate's `solver.seconds`. `process` and `verify` are the whole
processes of `optimize` and `verify`, once Python has compiled the package."""

MEASURES = {"seconds": "solve", "process": "process"}


def tables(results):
    """Return the Markdown for the docs. A baseline is no part of it."""
    parts = []
    for eps in _accuracies(results):
        if peers := _peers(results, eps):
            parts += [f"### Against other solvers, eps = {eps:g}", *_ratios(results, eps, peers)]
            parts += [RATIO_LEGEND, _peer_table(results, eps, peers), PEER_LEGEND]
    if parts:
        parts += ["### Our own figures", OWN_LEGEND]
    parts += [_own_table(results), *_accuracy_costs(results)]
    return "\n\n".join(
        [*parts, f"{_repeats(results)}\nMeasured on {'; and on '.join(results.seen('hardware'))}."]
    )


def baseline_table(results, baseline):
    rows, ratios = [], {}
    for (instance, _, eps), theirs in baseline.records.items():
        ours = results.get(instance, OURS, eps)
        if _solved(ours) and _solved(theirs):
            ratios.setdefault(eps, []).append(ratio := theirs["seconds"] / ours["seconds"])
            rows.append([instance, f"{eps:g}", _time(ours), _time(theirs), figure(ratio)])
    rows += [["geometric mean", f"{eps:g}", "", "", figure(geometric_mean(ratios[eps]))] for eps in ratios]
    return markdown(["instance", "eps", OURS, BASELINE, "ratio"], rows)


def plot(results, path):
    """Draw every solve time at the eps that has the most peers' runs."""
    from sdpcli.report.plots import figure as saved_figure

    eps = max(_accuracies(results), key=lambda eps: sum(key[2] == eps for key in results.records))
    instances = _instances(results, eps)
    with saved_figure(path, (8.0, 2.0 + 0.36 * len(instances))) as canvas:
        axes = canvas.subplots()
        solvers = [OURS, *_peers(results, eps)]
        for k, (solver, marker) in enumerate(zip(solvers, "osD^vPXp", strict=False)):
            colour, shift = ("black", 0) if solver == OURS else (f"C{k - 1}", 0.6 * (k / len(solvers) - 0.5))
            axes.plot([], [], marker, color=colour, label=solver)
            for place, instance in enumerate(instances):
                record = results.get(instance, solver, eps)
                if record and record["outcome"] in ("solved", "cap"):
                    fill = "none" if record["outcome"] == "cap" else colour
                    axes.plot(record["seconds"], place + shift, marker, color=colour, markerfacecolor=fill)
        axes.set(xscale="log", xlabel="seconds to solve (hollow: a time-out, drawn at its cap)")
        axes.set(title=f"Solve time at eps = {eps:g}", ylim=(len(instances) - 0.5, -0.5))
        axes.set_yticks(range(len(instances)), instances)
        for place in range(0, len(instances), 2):
            axes.axhspan(place - 0.5, place + 0.5, color="0.95", zorder=0)
        axes.grid(axis="x", alpha=0.4)
        canvas.legend(loc="outside lower center", ncols=4, frameon=False)


def _ratios(results, eps, peers):
    """Return the table of us against the fastest peer, and a summary of it."""
    rows, ratios, alone, behind = [], {field: [] for field in MEASURES}, 0, 0
    for instance in _instances(results, eps):
        ours, row = _with_proof(results.get(instance, OURS, eps)), [instance]
        finished = [record for peer in peers if _solved(record := results.get(instance, peer, eps))]
        alone += _solved(ours) and not finished
        behind += bool(finished) and not _solved(ours)
        for field in MEASURES:
            best, ratio = min(finished, key=itemgetter(field), default=None), None
            if best and _solved(ours) and ours[field]:
                ratios[field].append(ratio := best[field] / ours[field])
            row += [best["solver"] if best else "none", figure(ratio)]
        rows.append(row)
    lines = [
        f"- By {MEASURES[field]} time we are faster on {sum(ratio > 1 for ratio in found)} and slower on "
        f"{sum(ratio < 1 for ratio in found)} of the {len(found)} that we and a peer both finished: "
        f"ratios of {figure(min(found))} to {figure(max(found))}, "
        f"and {figure(geometric_mean(found))} in the geometric mean."
        for field, found in ratios.items()
        if found
    ]
    if alone:
        lines.append(
            f"- No peer finished {alone} of the {len(rows)}, which count as neither wins nor losses."
        )
    if behind:
        lines.append(f"- We did not finish {behind} of the {len(rows)} where a peer did.")
    header = ["instance", "fastest solve", "ratio", "fastest process", "ratio"]
    return markdown(header, rows), "\n".join(lines)


def _with_proof(record):
    return (
        record | {"process": record["process"] + record["verify"]}
        if record and "verify" in record
        else record
    )


def _peer_table(results, eps, peers):
    rows = [
        [instance, *(_both_times(results.get(instance, solver, eps)) for solver in peers)]
        for instance in _instances(results, eps)
    ]
    return markdown(["instance", *peers], rows)


def _own_table(results):
    rows = []
    for instance in results.seen("instance"):
        for eps in _accuracies(results):
            if record := results.get(instance, OURS, eps):
                times = [_time(record), *(figure(record.get(name)) for name in ("process", "verify"))]
                size = [megabytes(record.get("peak_bytes")), f"{record.get('evaluations', 0):,}"]
                rows.append([instance, f"{eps:g}", *times, *size, record.get("assurance") or "-"])
    header = ["instance", "eps", "solve", "process", "verify", "peak MB", "evaluations", "assurance"]
    return markdown(header, rows)


def _repeats(results):
    counts = {record.get("runs") for record in results.records.values() if _solved(record)} or {1}
    if len(counts) > 1 or None in counts:
        return "These records do not show that every solver was repeated equally, so ours may be flattered."
    return "Each time is of one run." if counts == {1} else f"Each time is the best of {counts.pop()} runs."


def _accuracy_costs(results):
    for coarse, fine in pairwise(_accuracies(results)):
        pairs = [
            [results.get(name, OURS, eps) for eps in (coarse, fine)] for name in results.seen("instance")
        ]
        if ratios := [b["seconds"] / a["seconds"] for a, b in pairs if _solved(a) and _solved(b)]:
            yield (
                f"eps = {fine:g} takes {geometric_mean(ratios):.1f} times as long as {coarse:g}, in the "
                f"geometric mean over the {len(ratios)} instances solved at both."
            )


def _accuracies(results):
    return sorted(results.seen("eps"), reverse=True)


def _instances(results, eps):
    return [name for name in results.seen("instance") if results.get(name, OURS, eps)]


def _peers(results, eps):
    return [peer for peer in PEERS if any(key[1:] == (peer, eps) for key in results.records)]


def _solved(record):
    return record is not None and record["outcome"] == "solved"


def _time(record, field="seconds"):
    if record is None or record["outcome"] == "LPs only":
        return "-"
    if record["outcome"] == "cap":
        return f"time-out<br>{record['seconds']:.3g} s"
    return figure(record[field]) if _solved(record) else record["outcome"]


def _both_times(record):
    return f"{_time(record)}<br>{_time(record, 'process')}" if _solved(record) else _time(record)
