"""The peers, and how to build, run and check each."""

import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

HERE = Path(__file__).resolve().parent
PROGRAMS = HERE.parent / "programs"
RELEASE_BUILD = HERE.parent.parent / "target" / "release" / "dollop"

# The results that all peers agree on. Integers must be exact, floats within 1e-9 relative.
EXPECTED: dict[str, float] = {
    "even_squares": 1656791952320,
    "map_chain": 22291686.8738724,
    "filter_chain": 4521303,
    "dot": 2500685.43817942,
    "variance": 0.0834467816015968,
    "cart": 2589254524680,
    "drawdown": 1045.0493713519,
    "gauss": 3431966.98792217,
    "gauss_simd": 3431966.98792217,
    "horner": 25341834.6799782,
    "horner_closures": 25341834.6799782,
    "fib": 9227465,
    "collatz": 524,
    "mandelbrot": 386369,
    "spectral": 1.27422414812948,
    "queens": 724,
    "curry": 995357,
    "build": 4999950001,
}

# Other ways in which a peer does a workload.
VARIANTS = {"gauss_simd": "gauss", "horner_closures": "horner"}

LONGEST_REPEATED_MS = 10_000


@dataclass(frozen=True)
class Peer:
    variable: str
    default: str
    source: str
    version: tuple[str, ...] = ("--version",)  # must succeed for the peer to count as present
    compile: tuple[str, ...] = ()  # if given: TOOL *compile SOURCE -o EXE; if not: TOOL *before SOURCE *after
    before: tuple[str, ...] = ()
    after: tuple[str, ...] = ()
    empty: str = ""  # the program whose run is the start-up time

    @property
    def suffix(self) -> str:
        return Path(self.source).suffix

    @property
    def runs_programs(self) -> bool:
        return (PROGRAMS / f"harness{self.suffix}").exists()


def python(module: str, *after: str) -> Peer:
    probe = f"import platform, {module} as m; print('{module}', m.__version__, 'on Python', platform.python_version())"
    return Peer("PEER_PYTHON", "python3", f"{module}_peer.py", ("-c", probe), after=after, empty=f"import {module}")


def dollop(*options: str) -> Peer:
    return Peer("DOLLOP", str(RELEASE_BUILD), "workloads.dol", before=("run", *options), after=("--",))


RUSTC_OPTIONS = ("-O", "-C", "target-cpu=native", "--edition", "2021")
PEERS = {
    "dollop": dollop(),
    "dollop_1": dollop("--threads", "1"),
    "dollop_vm": dollop("-O1"),
    "dollop_O0": dollop("-O0"),
    "native": Peer("RUSTC", "rustc", "native.rs", compile=RUSTC_OPTIONS, empty="fn main() {}"),
    "numpy": python("numpy"),
    "numba": python("numba"),
    "numba_par": python("numba", "--parallel"),
    "luajit": Peer("LUAJIT", "luajit", "lua.lua", ("-v",)),
    "lua5.4": Peer("LUA", "lua5.4", "lua.lua", ("-v",)),
    "ghc": Peer("GHC", "ghc", "Haskell.hs", compile=("-O2", "-v0", "-outputdir", "."), empty="main = pure ()"),
    "uiua": Peer("UIUA", "uiua", "uiua.ua", before=("run", "--no-format", "--no-color")),
    "cbqn": Peer("BQN", "bqn", "bqn.bqn", empty="@"),
}


@dataclass
class Cell:
    ms: float | None  # none if the peer cannot do this one, and then the result says why
    result: str = ""
    agrees: bool = True


@dataclass
class Column:
    version: str
    load: float
    cells: dict[str, Cell] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def is_worth_repeating(self, row: str) -> bool:
        cell = self.cells.get(row)
        return cell is not None and cell.ms is not None and cell.ms <= LONGEST_REPEATED_MS and cell.agrees

    def improve(self, later: "Column") -> None:
        """Takes the quicker cells of a later round, and all that went wrong in it."""
        self.problems += later.problems
        for row, cell in later.cells.items():
            if not cell.agrees or (cell.ms or math.inf) < (self.cells[row].ms or math.inf):
                self.cells[row] = cell


def program_names() -> list[str]:
    return sorted(path.stem for path in PROGRAMS.glob("*.dol") if path.stem != "harness")


def measure_in_rounds(names: list[str], rows: list[str], programs: bool, rounds: int) -> dict[str, Column]:
    """The peers that the machine has take turns, so that a slow spell of it spoils no single one."""
    columns = {name: column for name in names if (column := measure(name, rows, programs))}
    for _ in range(1, rounds):
        for name, column in columns.items():
            if later := measure(name, [row for row in rows if column.is_worth_repeating(row)], programs):
                column.improve(later)
    return columns


def measure(name: str, rows: list[str], programs: bool) -> Column | None:
    """Runs these workloads or programs, unless the machine lacks the peer."""
    peer = PEERS[name]
    found = shutil.which(os.environ.get(peer.variable, peer.default))
    if not found or (probe := run([found, *peer.version])).returncode:
        return None
    print(f"running {name}", file=sys.stderr)
    version = (probe.stdout or probe.stderr).split("\n")[0].split("Copyright")[0].strip(" -")
    tool, column = os.path.abspath(found), Column(version, os.getloadavg()[0])
    try:
        if programs:
            # Each program checks its own answer.
            for row in rows:
                record(run([tool, *peer.before, row + peer.suffix], PROGRAMS), column, {})
        else:
            with tempfile.TemporaryDirectory(prefix="peer-") as folder:
                measure_workloads(peer, tool, rows, Path(folder), column)
    except (RuntimeError, ValueError) as error:
        column.problems.append(str(error))
    return column


def measure_workloads(peer: Peer, tool: str, rows: list[str], folder: Path, column: Column) -> None:
    if "startup" in rows:
        command = prepare(peer, tool, folder / "empty" / f"empty{peer.suffix}", peer.empty + "\n")
        column.cells["startup"] = Cell(min(whole_run_ms(command, folder) for _ in range(10)))
    if workloads := [row for row in rows if row != "startup"]:
        command = prepare(peer, tool, folder / "peer" / peer.source, (HERE / peer.source).read_text(encoding="utf-8"))
        record(run(command + workloads, folder), column, EXPECTED)


def record(done: subprocess.CompletedProcess[str], column: Column, expected: dict[str, float]) -> None:
    """Takes the lines `name<TAB>seconds<TAB>result` that a peer printed."""
    for line in done.stdout.splitlines():
        name, seconds, result = line.split("\t")
        cell = column.cells[name] = Cell(None if seconds == "nan" else float(seconds) * 1000, result)
        if cell.ms is not None and name in expected:
            tolerance = 0 if isinstance(expected[name], int) else 1e-9
            cell.agrees = math.isclose(float(result), expected[name], rel_tol=tolerance)
            if not cell.agrees:
                column.problems.append(f"{name} gave {result}, not {expected[name]}")
    if done.returncode:
        column.problems.append(failure(done))


def prepare(peer: Peer, tool: str, source: Path, text: str) -> list[str]:
    """Puts a program in a new folder, compiles it if need be, and returns the command that runs it."""
    source.parent.mkdir()
    source.write_text(text, encoding="utf-8")
    if not peer.compile:
        return [tool, *peer.before, str(source), *peer.after]
    done = run([tool, *peer.compile, source.name, "-o", "program"], source.parent)
    if done.returncode:
        raise RuntimeError("does not compile: " + failure(done))
    return [str(source.parent / "program")]


def whole_run_ms(command: list[str], folder: Path) -> float:
    start = time.perf_counter()
    done = run(command, folder)
    if done.returncode:
        raise RuntimeError("the empty program failed: " + failure(done))
    return (time.perf_counter() - start) * 1000


ENVIRONMENT = {"UIUA_RECURSION_LIMIT": "1000", **os.environ}


def run(command: list[str], folder: Path | None = None) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        cwd=folder,
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )


def failure(done: subprocess.CompletedProcess[str]) -> str:
    return f"exit status {done.returncode}: {done.stderr.strip()[-1000:]}"
