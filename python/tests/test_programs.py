"""Options, faults, and calls back into Python."""

import math
import pickle
import sys

import numpy as np
import pytest

import dollop


def test_a_fault_has_its_place_and_the_function_goes_on():
    share = dollop.compile("x ->\n  12 // x", name="share.dol")
    with pytest.raises(dollop.Error) as caught:
        share(0)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.kind, error.location) == ("zero-division", ("share.dol", 2, 6))
        assert "12 // x" in str(error) and error.message in str(error)
    assert share(4) == 3


def test_a_refused_program_has_its_place():
    with pytest.raises(dollop.Error, match="did you mean `sum`") as caught:
        dollop.compile("x -> summ(x)")
    assert (caught.value.kind, caught.value.location.column) == ("name", 6)


def test_the_compiler_warns_at_the_callers_line():
    with pytest.warns(dollop.CompileWarning, match=r"\.==") as caught:
        dollop.run("[1, 2] == 1")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("program", "options", "message"),
    [
        ("1 + 1", {}, "dollop.run"),
        (b"sum", {}, "must be a str"),
        ("sum", {"thread": 1}, "no option `thread`"),
        ("sum", {"threads": 0}, "at least 1"),
        ("sum", {"max_memory": 1e9}, "must be an int"),
        ("sum", {"level": 3}, "0, 1 or 2"),
        ("sum", {"functions": {"f": 1}}, "must be callable"),
        ("sum", {"functions": {"f": lambda *all: 0}}, "fixed count"),
    ],
)
def test_a_wrong_option_is_named(program, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dollop.compile(program, **options)


def test_limits_hold_for_each_call():
    spin = dollop.compile("fn spin(n) { if n == 0 { 0 } else { spin(n - 1) } }; spin", max_steps=10_000)
    ramp = dollop.compile("n -> range(n)", max_memory=1 << 20)
    for function, beyond in [(spin, -1), (ramp, 1 << 20), (dollop.compile("n -> range(n)"), 1 << 50)]:
        with pytest.raises(dollop.Error) as caught:
            function(beyond)
        assert caught.value.kind == "limit"
    assert (spin(100), len(ramp(100))) == (0, 100)


def test_a_program_reads_only_what_it_is_given():
    with pytest.raises(dollop.Error, match="no access to files"):
        dollop.run(f"read_text({__file__!r})".replace("'", '"'))
    code = 'import tax from "tax.dol"; read_csv("a.csv")[0].price * tax'
    assert dollop.run(code, modules={"tax.dol": "export let tax = 2"}, read={"a.csv": b"price\n21\n"}.__getitem__) == 42


def test_output_goes_to_the_streams_of_sys(capsys):
    dollop.run('print("a", 1); eprint("b")')
    assert capsys.readouterr() == ("a 1\n", "b\n")


def test_a_stream_that_fails_ends_the_run(monkeypatch):
    monkeypatch.setattr(sys, "stdout", object())
    with pytest.raises(AttributeError, match="write"):
        dollop.run("fn spin() { print(1); spin() }; spin()")


@pytest.mark.parametrize("level", [0, 1, 2])
def test_host_functions_run_in_order(level):
    seen = []
    functions = {"note": seen.append, "erf": dollop.pure(math.erf), "halves": lambda xs, by=2: xs / by}
    code = "xs -> { map(xs, note); map(xs, x -> note(-x)); halves(xs) + erf(inf) }"
    assert dollop.compile(code, functions=functions, level=level)([2, 4]).tolist() == [2.0, 3.0]
    assert seen == [2, 4, -2, -4]


def test_an_exception_of_a_host_function_is_the_cause_of_a_fault():
    functions = {"lookup": lambda key: {"a": 1}[key], "odd": lambda: {1}, "leave": lambda: sys.exit(3)}
    with pytest.raises(dollop.Error, match="KeyError") as caught:
        dollop.run('1 + lookup("b")', functions=functions)
    assert isinstance(caught.value.__cause__, KeyError) and caught.value.location.column == 5
    assert dollop.run('try(() -> lookup("b")) ?? 0', functions=functions) == 0
    with pytest.raises(dollop.Error, match="result: Dollop has no value like a set"):
        dollop.run("odd()", functions=functions)
    with pytest.raises(SystemExit):
        dollop.run("try(() -> leave())", functions=functions)


def test_a_callback_cannot_change_an_argument():
    items = np.ones(100_000)
    functions = {"wipe": lambda: items.fill(0), "scribble": lambda xs: xs.fill(5)}
    assert dollop.compile("xs -> { wipe(); scribble(xs); sum(xs) }", functions=functions)(items) == 100_000


def test_a_callback_can_call_its_own_program():
    functions = {"again": lambda n: factorial(n)}
    factorial = dollop.compile("n -> if n == 0 { 1 } else { n * again(n - 1) }", functions=functions)
    assert factorial(10) == 3_628_800


def test_a_top_level_with_effects_runs_once():
    starts = []
    functions = {"again": lambda: function(), "start": lambda: starts.append(1)}
    function = dollop.compile("start(); () -> again()", functions=functions)
    with pytest.raises(dollop.Error, match="callback of its own program"):
        function()
    assert starts == [1]


def test_the_default_memory_limit_fits_the_container(monkeypatch):
    assert len(dollop.compile("n -> range(n)")(1 << 20)) == 1 << 20
    monkeypatch.setattr("dollop._native.container_memory", lambda: 4 << 20)
    with pytest.raises(dollop.Error, match="limit"):
        dollop.compile("n -> range(n)")(1 << 20)
