#!/usr/bin/env python3
"""Times Dollop against the peers that this machine has, and prints a markdown table of milliseconds.

A workload's cell is the best of 5 runs (one run, if it takes over 2 s), and a program's the best of 3, timed inside
the peer's process with the data already made. `startup` is the best of 10 whole runs of an empty program (for numpy
and numba, one that only imports it). With --rounds all that is repeated, except for cells over 10 s. Exits with 1 if a
peer breaks or its result is not the agreed one.

A peer's command is the one that its variable names, or else the default one:

  peer       variable     default   from
  dollop     DOLLOP       the release build (dollop_1 is one thread, dollop_vm is -O1, dollop_O0 is -O0)
  native     RUSTC        rustc
  numpy      PEER_PYTHON  python3   PyPI: numpy
  numba      PEER_PYTHON  python3   PyPI: numba (numba_par is the same on every core)
  luajit     LUAJIT       luajit    Debian: luajit
  lua5.4     LUA          lua5.4    Debian: lua5.4
  ghc        GHC          ghc       Debian: ghc libghc-vector-dev
  uiua       UIUA         uiua      the uiua crate (features binary,opt are enough; its fib takes over a minute)
  cbqn       BQN          bqn       built from source
"""

import argparse
import json
import os
import statistics
import sys
from dataclasses import asdict
from pathlib import Path

import chart
from measure import (
    EXPECTED,
    PEERS,
    VARIANTS,
    Cell,
    Column,
    measure_in_rounds,
    program_names,
)


def main() -> int:
    options = parse_options()
    if "numpy" in options.peers and "OPENBLAS_CORETYPE" in os.environ:
        print("note: OPENBLAS_CORETYPE is set, which may slow numpy's dot and variance", file=sys.stderr)
    columns = measure_in_rounds(options.peers, options.rows, options.programs, options.rounds)
    missing = [name for name in options.peers if name not in columns]
    if options.json:
        print(json.dumps({"peers": {name: asdict(c) for name, c in columns.items()}, "not_found": missing}, indent=1))
    else:
        print(table(columns, options.rows), notes(columns, missing), sep="\n\n")
    if options.chart and columns:
        first, *others = columns
        points = {name: ratios(columns[name], columns[first]) for name in others}
        options.chart.write_text(chart.draw(first, points), encoding="utf-8")
    return 1 if not columns or any(column.problems for column in columns.values()) else 0


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="name", help="workloads or programs (default: all)")
    parser.add_argument("--programs", action="store_true", help="run benches/programs, which have Lua twins")
    parser.add_argument("--peers", help="separated by commas; ratios are to the first (default: all)")
    parser.add_argument("--rounds", type=int, default=1, help="let the peers take turns so often, and keep the best")
    parser.add_argument("--json", action="store_true", help="print JSON instead of the table")
    parser.add_argument("--chart", type=Path, metavar="FILE.svg", help="also draw the ratios")
    options = parser.parse_intermixed_args()
    rows = program_names() if options.programs else [*EXPECTED, "startup"]
    peers = [name for name, peer in PEERS.items() if peer.runs_programs or not options.programs]
    options.rows = options.rows or rows
    options.peers = options.peers.split(",") if options.peers else peers
    for kind, given, known in (("peer", options.peers, peers), ("name", options.rows, rows)):
        for name in given:
            if name not in known:
                parser.error(f"unknown {kind} {name!r}; choose from {', '.join(known)}")
    return options


def best_times(column: Column) -> dict[str, float]:
    """For each workload, the quickest of the peer's ways to get the right answer."""
    times: dict[str, float] = {}
    for name, cell in column.cells.items():
        if name != "startup" and cell.ms and cell.agrees:
            workload = VARIANTS.get(name, name)
            times[workload] = min(cell.ms, times.get(workload, cell.ms))
    return times


def ratios(column: Column, reference: Column) -> dict[str, float]:
    times = best_times(column)
    return {name: times[name] / ms for name, ms in best_times(reference).items() if name in times}


def table(columns: dict[str, Column], rows: list[str]) -> str:
    lines = [["ms", *columns], ["---", *["---:"] * len(columns)]]
    lines += [[row, *(show(column.cells.get(row)) for column in columns.values())] for row in rows]
    for first in list(columns)[:1]:
        shared = [ratios(column, columns[first]).values() for column in columns.values()]
        means = [f"{statistics.geometric_mean(found):.2f}" if found else "-" for found in shared]
        lines.append([f"time ÷ {first}, geometric mean", *means])
        lines.append(["rows in that mean", *(str(len(found)) for found in shared)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def show(cell: Cell | None) -> str:
    if cell is None:
        return "-"
    if cell.ms is None:
        return cell.result
    text = f"{cell.ms:.{2 if cell.ms < 10 else 1 if cell.ms < 100 else 0}f}"
    return text if cell.agrees else f"{text} WRONG"


def notes(columns: dict[str, Column], missing: list[str]) -> str:
    lines = [f"- {name}: {c.version} (load average before it ran: {c.load:.2f})" for name, c in columns.items()]
    lines += [f"- {name}: not found; set {PEERS[name].variable}" for name in missing]
    lines += [f"- PROBLEM {name}: {problem}" for name, column in columns.items() for problem in column.problems]
    return "\n".join(lines)


if __name__ == "__main__":
    sys.exit(main())
