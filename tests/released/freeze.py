"""Write small instances and their certificates with the installed sdpcli: python freeze.py FOLDER.

The folder `v1` was written this way by commit c120867, and `v2` by c02f95f. Both stay as they are.
The first release lacked the kinds in `LATER`. The optima are worked out in
`tests/test_released.py`. It uses only the command line, so that it runs against any release.
"""

import gzip
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.io

SAMPLES = Path(__file__).resolve().parents[2] / "sample_instances"


def mps(sense, rows, columns, bounds=""):
    """Write an LP. `rows` maps a name to its kind and right-hand side."""
    lines = ["NAME lp", f"OBJSENSE {sense}", "ROWS", " N cost", *(f" {k} {r}" for r, (k, _) in rows.items())]
    lines += ["COLUMNS", *(f" {c} {r} {v}" for c, own in columns.items() for r, v in own.items())]
    lines += ["RHS", *(f" rhs {r} {v}" for r, (_, v) in rows.items()), "BOUNDS", *bounds.splitlines()]
    return "\n".join([*lines, "ENDATA", ""])


PAIR = {"x": {"cost": 1, "r": 2}, "y": {"cost": 3, "r": 1}}
BOTH = {"x": {"g": 1, "l": 1}, "y": {"g": 2, "l": 3}}
CUT = "0 1 1 1 {0}\n0 1 1 2 -1\n0 1 2 2 {0}\n1 1 1 1 {1}\n2 1 2 2 {1}\n"
TEXTS = {
    "cover.mps": mps("MIN", {"r": ("G", 4)}, PAIR),
    "shifted.mps": mps("MIN", {"r": ("G", 4.1)}, PAIR, " LO b y -0.3"),
    "fixed.mps": mps("MIN", {"r": ("G", 4)}, PAIR, " FX b y 3"),
    "capped.mps": mps("MIN", {"r": ("G", 4)}, PAIR, " UP b x 1"),
    "equality.mps": mps("MIN", {"r": ("E", 4)}, PAIR),
    "unsigned.mps": mps("MIN", {"r": ("G", 4)}, PAIR, " LO b y -10"),
    "packing.mps": mps("MAX", {"r": ("L", 4)}, PAIR, " UP b y 1\n LO b x 1"),
    "infeasible.mps": mps("MIN", {"r": ("G", 4)}, PAIR, " UP b x 1\n UP b y 1"),
    "feasibility.mps": mps("MIN", {"g": ("G", 2), "l": ("L", 4)}, BOTH),
    "mixed.mps": mps("MIN", {"g": ("G", 2), "l": ("L", 0)}, BOTH | {"t": {"cost": 2, "l": -1}}),
    "reciprocal.mps": mps("MAX", {"g": ("G", 0), "l": ("L", 4)}, BOTH | {"t": {"cost": 2, "g": -1}}),
    "cut.dat-s": "2\n1\n2\n1 1\n" + CUT.format(1, 1),
    "signed.dat-s": "2\n1\n2\n1 1\n" + CUT.format(-1, 3),
    "dense.dat": "2\n2\n2 -2\n-1 -1\n{{-2,-1},{-1,-2}} {0,0}\n{{-1,0},{0,0}} {1,0}\n{{0,0},{0,-1}} {0,1}\n",
}
MADE = {
    "maxcut": ["petersen.txt"],
    "connectivity": ["network.csv", "--add", "2"],
    "sparsify": ["mesh.txt", "lattice.txt"],
    "design": ["runs.csv"],
    "precondition": ["stiffness.mtx"],
    "robust-mean": ["readings.csv", "--outliers", "0.1"],
    "setcover": ["fano.txt"],
}
LATER = {
    "plan": ["design", "runs.csv", "--criterion=D", "--runs=12", "--max-repeats=2"],
    "ellipsoid": ["ellipsoid", "readings.csv"],
    "qubo": ["qubo", "portfolio.qubo"],
    "knockoffs": ["knockoffs", "covariance.csv"],
}
VARIANTS = {
    "embedded": ["optimize", "cut.dat-s", "--embed"],
    "nonnegative": ["optimize", "unsigned.mps", "--nonnegative"],
    "stopped": ["optimize", "shifted.mps", "--max-iterations", "1", "--eps", "1e-6"],
    "decided": ["decide", "feasibility.mps"],
    "refuted": ["decide", "cover.mps", "--mu", "1.5"],
    "paper": ["decide", "arrays.npz", "--method", "paper", "--eps", "0.2"],
}


def main(folder):
    def sdpcli(*words):
        subprocess.run([sys.executable, "-m", "sdpcli", *map(str, words), "-q"], cwd=folder, check=False)

    folder.mkdir()
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    (folder / "zipped.mps.gz").write_bytes(gzip.compress(TEXTS["cover.mps"].encode(), mtime=0))
    arrays = {"P": np.ones(2), "C": np.array([np.diag([1.0, 0.0]), np.diag([0.0, 4.0])])}
    np.savez(folder / "arrays.npz", **arrays)
    scipy.io.savemat(folder / "matlab.mat", arrays)
    shutil.copy(SAMPLES / "mixed.h5", folder / "blocks.h5")
    sdpcli("convert", "equality.mps", "limits.h5")
    for name, (kind, *words) in ({kind: [kind, *words] for kind, words in MADE.items()} | LATER).items():
        inputs = [SAMPLES / "inputs" / word if word[0].isalpha() else word for word in words]
        sdpcli("make", kind, *inputs, "-o", f"{name}.h5")
    for path in sorted(folder.iterdir()):
        sdpcli("optimize", path.name, "--eps", "0.01", "-o", f"{path.name}.json")
    for name, words in VARIANTS.items():
        sdpcli(*words, "-o", f"{name}.json")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
