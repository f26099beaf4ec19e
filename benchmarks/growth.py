"""What size and threads do to the sparse seven: python -m benchmarks.growth FOLDER.

FOLDER holds instances named as in the group `sparse` of benchmarks.suite: a family, a dash and thousands of
rows. Threads are compared at the middle size, on an idle machine and beside a process that keeps a core busy.
"""

import argparse
import subprocess
import sys
from collections import defaultdict
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

from benchmarks import folders
from benchmarks.runs import require_sound, run_ours
from benchmarks.tables import figure, hardware, markdown, megabytes, rewrite_section
from sdpcli.kernels.threads import available_cores
from sdpcli.report.plots import figure as saved_figure


@contextmanager
def one_core_busy():
    process = subprocess.Popen([sys.executable, "-S", "-c", "while True: pass"])
    try:
        yield
    finally:
        process.kill()
        process.wait()


def families(folder, patterns):
    """Return each family's files by their rows, the smallest first."""
    found = defaultdict(dict)
    for name, path in folders.instances_in(folder, patterns).items():
        family, _, size = name.rpartition("-")
        found[family][round(1000 * float(size.removesuffix("k")))] = path
    return {family: dict(sorted(paths.items())) for family, paths in found.items()}


def measured(paths, eps, cap):
    """Return the records by size, and what all threads gain on an idle and on a busy machine."""

    def run(path, **options):
        record = run_ours(path, eps, cap=cap, **options)
        print(f"{path.stem:<16} {options or ''} {record}", flush=True)
        return record

    def gain(alone, together):
        solved = alone["outcome"] == together["outcome"] == "solved"
        return alone["seconds"] / together["seconds"] if solved else None

    records, middle, gains = {}, list(paths)[(len(paths) - 1) // 2], []
    for size, path in paths.items():
        records[size] = run(path)
        if size == middle:
            gains.append(gain(run(path, threads=1, verify=False), records[size]))
            with one_core_busy():
                gains.append(gain(run(path, threads=1, verify=False), run(path, verify=False)))
    return records, gains


def table(results):
    def seconds(record):
        return figure(record.get("seconds")) + ("" if record["outcome"] == "solved" else " (stopped)")

    def growth(small, large):
        return "over " * (large["outcome"] != "solved") + figure(large["seconds"] / small["seconds"])

    rows = []
    for family, (by_size, gains) in results.items():
        records = list(by_size.values())
        cells = (
            map(seconds, records),
            (growth(*pair) for pair in pairwise(records)),
            (str(record.get("evaluations", "-")) for record in records),
            (figure(record.get("verify")) for record in records),
        )
        peak = megabytes(records[-1].get("peak_bytes"))
        rows.append([family, *(" / ".join(cell) for cell in cells), peak, *map(figure, gains)])
    header = ["family", "solve", "growth", "evaluations", "verify", "peak MB", "threads gain", "when busy"]
    return markdown(header, rows)


def plot(results, path):
    with saved_figure(path, (9.0, 4.0)) as canvas:
        times, threads = canvas.subplots(1, 2)
        for family, (records, _) in results.items():
            solved = {size: r["seconds"] for size, r in records.items() if r["outcome"] == "solved"}
            times.plot(list(solved), list(solved.values()), "o-", label=family)
        sizes = list(records)
        times.plot(sizes, [size * 1e-5 for size in sizes], ":", color="black", label="linear")
        times.set(xscale="log", yscale="log", xlabel="rows", ylabel="seconds to solve")
        times.legend(frameon=False, fontsize="small", ncols=2)
        for k, (label, shade) in enumerate((("idle machine", "0.25"), ("one core busy", "0.7"))):
            gains = [each[k] or 0 for _, each in results.values()]
            threads.barh(
                [place + 0.4 * k - 0.2 for place in range(len(gains))], gains, 0.4, color=shade, label=label
            )
        threads.axvline(1, color="black", linewidth=0.8)
        threads.set_yticks(range(len(results)), list(results))
        threads.set(
            xlabel=f"speed on {available_cores()} threads over that on one", ylim=(len(results) - 0.5, -1.5)
        )
        threads.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a folder of instances")
    parser.add_argument("--eps", type=float, default=0.05)
    parser.add_argument("--time-limit", type=float, default=600, help="seconds for any solve")
    folders.add_options(parser, "growth")
    arguments = parser.parse_args(words)
    found = families(arguments.folder, arguments.only)
    results = {
        family: measured(paths, arguments.eps, arguments.time_limit) for family, paths in found.items()
    }
    require_sound((family, r) for family, (records, _) in results.items() for r in records.values())
    plot(results, image := arguments.page.with_name(f"{arguments.section}.png"))
    sizes = " / ".join(f"{size:,}" for size in sorted({size for paths in found.values() for size in paths}))
    text = (
        f"![Solve time against rows, and the gain from threads]({image.name})\n\n{table(results)}\n\n"
        f"Seconds at {sizes} rows and eps = {arguments.eps:g}, one run each, on {hardware()}.\n"
        "`verify` is its whole process, and the peak is that of the largest solve. The last two columns "
        "are the time on one thread\nover that on all, at the middle size: on an idle machine, and "
        "beside a process that keeps a core busy."
    )
    rewrite_section(arguments.page, arguments.section, text)
    print(f"\n{text}")


if __name__ == "__main__":
    main()
