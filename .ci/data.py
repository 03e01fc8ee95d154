#!/usr/bin/env python3
"""Reads two public test suites with dollop: `data.py DOLLOP FOLDER`.

Each file in FOLDER/json-accept must read as Python reads it, and each in FOLDER/csv as its .json twin says, typing aside.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any


def read(dollop: str, path: Path) -> Any:
    done = subprocess.run([dollop, "eval", "--to", "json", "x -> [x]", str(path)], capture_output=True, check=False)
    return json.loads(done.stdout)[0] if done.returncode == 0 else RuntimeError(done.stderr.decode())


def untyped(rows: Any) -> Any:
    if not isinstance(rows, list):
        return rows
    return [{key: "" if cell is None else str(cell) for key, cell in row.items()} for row in rows]


def main(dollop: str, folder: Path) -> int:
    texts, tables = sorted(folder.glob("json-accept/*.json")), sorted(folder.glob("csv/*.csv"))
    results = [(path, read(dollop, path), json.loads(path.read_bytes())) for path in texts]
    for path in tables:
        results.append((path, untyped(read(dollop, path)), json.loads(path.with_suffix(".json").read_bytes())))
    failures = [f"{path.name}: wanted {wanted!r}, got {got!r}" for path, got, wanted in results if got != wanted]
    print(*failures, f"{len(texts)} JSON files, {len(tables)} CSV files, {len(failures)} failed", sep="\n")
    return 1 if failures or not texts or not tables else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], Path(sys.argv[2])))
