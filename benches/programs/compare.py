#!/usr/bin/env python3
"""Times each program in this folder against its Lua twin. Both check the same answer."""
import argparse
import shutil
import statistics
import subprocess
from pathlib import Path

HERE = Path(__file__).resolve().parent


def seconds(command: list[str]) -> float:
    line = subprocess.run(command, cwd=HERE, check=True, stdout=subprocess.PIPE, text=True, timeout=300).stdout
    return float(line.split("\t")[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="programs to run (default: all)")
    parser.add_argument("--bin", default=HERE / "../../target/release/dollop", help="the dollop command")
    parser.add_argument("--lua", default="luajit", help="the Lua command")
    parser.add_argument("--level", default="2", choices="012", help="the optimization level")
    options = parser.parse_args()
    dollop = str(Path(shutil.which(options.bin) or options.bin).resolve())

    print(f"| program | Dollop, ms | {options.lua}, ms | ratio |\n| --- | ---: | ---: | ---: |")
    ratios = []
    for name in options.names or sorted(path.stem for path in HERE.glob("*.dol") if path.stem != "harness"):
        ours = seconds([dollop, "run", f"-O{options.level}", f"{name}.dol"])
        theirs = seconds([options.lua, f"{name}.lua"])
        ratios.append(ours / theirs)
        print(f"| {name} | {ours * 1000:.1f} | {theirs * 1000:.1f} | {ratios[-1]:.2f} |", flush=True)
    print(f"| geometric mean | | | {statistics.geometric_mean(ratios):.2f} |")


if __name__ == "__main__":
    main()
