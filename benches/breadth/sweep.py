#!/usr/bin/env python3
"""Times every builtin, one at a time, in Dollop, in Python (NumPy, Polars or its own C code) and in BQN.

Each row of operations.tsv runs on one large input, and on many small ones. A cell is nanoseconds for each element: the
best of several runs, timed inside the peer's process with the data already made. Results are compared by length, or by
value where they are numbers. `÷` is Dollop's time over the quickest peer's. Python is left out on small inputs.

DOLLOP, PEER_PYTHON (with numpy and polars) and BQN name the programs. A peer that is missing is left out.
"""

import argparse
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
SMALL = 16
SMALL_COPIES = 10_000


class Operation(NamedTuple):
    group: str
    name: str
    input: str
    dollop: str
    python: str = ""
    bqn: str = ""


class Timing(NamedTuple):
    nanoseconds: float
    digest: float


def read_operations(path: Path) -> list[Operation]:
    """The rows of a table, in which a line `## name` begins a group."""
    operations, group = [], ""
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.startswith("## "):
            group = line.removeprefix("## ")
        elif not line.startswith("#"):
            operations.append(Operation(group, *line.split("\t")))
    return operations


def dollop_program(operations: list[Operation]) -> str:
    rows = ",\n".join(f'["{o.name}", "{o.input}", x -> ({o.dollop})]' for o in operations)
    return f"time([{rows}])\n"


def python_program(operations: list[Operation]) -> str:
    rows = ",\n".join(f'("{o.name}", "{o.input}", lambda x: {o.python})' for o in operations if o.python)
    return f"import collections, functools, itertools, re\ntime_rows([{rows}])\n"


def bqn_program(operations: list[Operation]) -> str:
    return "".join(f'"{o.name}" {{{o.bqn}}} _time {o.input.title()}¨↕copies\n' for o in operations if o.bqn)


class Peer(NamedTuple):
    variable: str
    default: str
    harness: str
    calls: Callable[[list[Operation]], str]
    """Writes the code that follows the harness."""
    before_arguments: tuple[str, ...] = ()


PEERS = {
    "dollop": Peer("DOLLOP", "dollop", "harness.dol", dollop_program, ("--",)),
    "python": Peer("PEER_PYTHON", "python3", "python_harness.py", python_program),
    "bqn": Peer("BQN", "bqn", "harness.bqn", bqn_program),
}


def write_data(folder: Path, size: int) -> None:
    ints = [(17 * i * i + 104_729 * i) % 999_983 for i in range(size)]
    rows = [(f"w{v % 5000}", v % 100, v / 1000) for v in ints]
    Path(folder, "rows.csv").write_text("name,k,v\n" + "".join(f"{name},{k},{v}\n" for name, k, v in rows))
    objects = ",".join(f'{{"name":"{name}","k":{k},"v":{v}}}' for name, k, v in rows)
    Path(folder, "rows.json").write_text(f"[{objects}]")


def measure(peer: Peer, operations: list[Operation], size: int, copies: int) -> dict[str, Timing]:
    program = shutil.which(os.environ.get(peer.variable, peer.default))
    if program is None:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        if any(o.input in ("csv", "json", "file") for o in operations):
            write_data(Path(folder), size)
        path = Path(folder, peer.harness)
        path.write_text((HERE / peer.harness).read_text(encoding="utf-8") + peer.calls(operations), encoding="utf-8")
        command = [os.path.abspath(program), str(path), *peer.before_arguments, str(size), str(copies)]
        # Some rows print. Into files, that costs every peer the same.
        out, err = Path(folder, "out"), Path(folder, "err")
        with out.open("w") as stdout, err.open("w") as stderr:
            if subprocess.run(command, cwd=folder, stdout=stdout, stderr=stderr, check=False).returncode != 0:
                sys.exit(f"{program} failed:\n{err.read_text(encoding='utf-8')[-2000:]}")
        with out.open(encoding="utf-8") as lines:
            rows = [line.split()[1:] for line in lines if line.startswith("timed ")]
    return {name: Timing(float(seconds) * 1e9 / (size * copies), float(digest)) for name, seconds, digest in rows}


def summary(title: str, ratios: list[float]) -> str:
    above = sum(ratio > 2 for ratio in ratios)
    return f"{title}: geometric mean {statistics.geometric_mean(ratios):.2f}; {above} of {len(ratios)} above 2"


def report(operations: list[Operation], timings: dict[str, dict[str, dict[str, Timing]]], as_json: bool) -> bool:
    """Prints the timings, which are by size, peer and name. Tells whether all answers agree."""
    ratios: dict[str, dict[str, float]] = {size: {} for size in timings}
    lines = ["| ns | Dollop | Python | BQN | ÷ | Dollop, small | BQN, small | ÷ |", "| --- |" + " ---: |" * 7]
    disagreeing = []
    for name in (o.name for o in operations):
        cells = [name]
        for size, by_peer in timings.items():
            ours = by_peer["dollop"][name]
            others = [found[name] for peer, found in by_peer.items() if peer != "dollop" and name in found]
            if not all(math.isclose(other.digest, ours.digest, rel_tol=1e-9) for other in others):
                disagreeing.append(f"{name} ({size})")
            cells += [f"{found[name].nanoseconds:.2f}" if name in found else "" for found in by_peer.values()]
            if others:
                ratios[size][name] = ours.nanoseconds / min(others).nanoseconds
            cells.append(f"{ratios[size][name]:.2f}" if others else "")
        lines.append(f"| {' | '.join(cells)} |")
    lines.append("")
    for size, by_name in ratios.items():
        for group in dict.fromkeys([o.group for o in operations] + ["all"]):
            chosen = [by_name[o.name] for o in operations if group in (o.group, "all") and o.name in by_name]
            if chosen:
                lines.append(summary(f"{size}, {group}", chosen))
    print(json.dumps(ratios) if as_json else "\n".join(lines))
    if disagreeing:
        print("answers differ:", ", ".join(disagreeing), file=sys.stderr)
    return not disagreeing


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="rows or groups of rows; default: all")
    parser.add_argument("--table", type=Path, default=HERE / "operations.tsv")
    parser.add_argument("--side", type=int, default=1000, help="the large input has this many elements, squared")
    parser.add_argument("--json", action="store_true", help="print only the ratios")
    options = parser.parse_args()
    operations = read_operations(options.table)
    if unknown := set(options.names) - {o.name for o in operations} - {o.group for o in operations}:
        parser.error(f"no such row or group: {', '.join(sorted(unknown))}")
    if shutil.which(os.environ.get("DOLLOP", "dollop")) is None:
        parser.error("set DOLLOP to the path of the command")
    operations = [o for o in operations if not options.names or {o.name, o.group} & set(options.names)]
    timings = {
        "large": {name: measure(peer, operations, options.side**2, 1) for name, peer in PEERS.items()},
        "small": {name: measure(PEERS[name], operations, SMALL, SMALL_COPIES) for name in ("dollop", "bqn")},
    }
    return 0 if report(operations, timings, options.json) else 1


if __name__ == "__main__":
    sys.exit(main())
