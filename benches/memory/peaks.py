#!/usr/bin/env python3
"""Prints the peak resident memory of each program in programs.dol, beside the data that it keeps alive.

DOLLOP names the command to measure; the default is the release build. It needs Linux.
"""

import os
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
DOLLOP = os.environ.get("DOLLOP", str(HERE.parent.parent / "target" / "release" / "dollop"))
LEVELS = ("-O1", "-O2")
MEGABYTE = 1 << 20


def run(level: str, *arguments: str) -> list[str]:
    command = [DOLLOP, "run", level, str(HERE / "programs.dol"), "--", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout.split()


def main() -> None:
    print("| MB | live |", *(f"peak at `{level}` | ÷ live |" for level in LEVELS))
    print("| --- | ---: |", *("---: | ---: |" for _ in LEVELS))
    for name in sys.argv[1:] or run("-O0"):
        runs = [[int(number) / MEGABYTE for number in run(level, name)] for level in LEVELS]
        cells = (f"{peak:.0f} | {f'{peak / live:.2f}' if live else '-'} |" for live, peak in runs)
        print(f"| {name} | {runs[0][0]:.0f} |", *cells, flush=True)


if __name__ == "__main__":
    main()
