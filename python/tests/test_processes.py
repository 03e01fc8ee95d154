"""Threads, signals, `fork`, pickles and Dask."""

import functools
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import dollop
from dollop import _0

unix = pytest.mark.skipif(os.name != "posix", reason="it needs signals and fork")
PATIENCE = 120

# Each whole round of 0 to 6 adds 21.
RESIDUES = "range($) |> map($ % 7) |> sum"
ENDLESS = {
    "recursion": "fn spin(n) { spin(n + 1) }; spin",
    "loop": "n -> apply_n(n, 10 ^ 15, x -> (x * 3 + 1) % 1001)",
    "caught": "fn spin(n) { spin(n + 1) }; fn again(n) { try(() -> spin(n)); again(n) }; again",
}


@pytest.mark.parametrize("top_level", ["", "clock();"])
def test_threads_share_a_function(top_level):
    program = dollop.run(top_level + "{scale: (xs, n) -> xs * n, adder: n -> xs -> xs + n, apply: (f, x) -> f(x)}")
    items = np.arange(50_000)

    def is_right(n):
        added = program["apply"](program["adder"](n), items)
        return (program["scale"](items, n) == items * n).all() and (added == items + n).all()

    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(is_right, range(200)))


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2, reason="one core")
def test_calls_of_one_function_run_side_by_side():
    barrier = threading.Barrier(2, timeout=PATIENCE)
    meet = dollop.compile("_ -> meet()", functions={"meet": lambda: barrier.wait()})
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(meet, range(2))) == [0, 1]


@unix
@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("code", ENDLESS.values(), ids=ENDLESS)
def test_ctrl_c_ends_a_call_which_has_released_the_gil(code, level):
    function = dollop.compile(code, level=level)
    for _ in range(2):
        # As a notebook does before each cell.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            # The timer's thread needs the GIL to send the signal.
            threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
            function(0)


@unix
def test_ctrl_c_ends_a_top_level_and_a_callback():
    def interrupt():
        os.kill(os.getpid(), signal.SIGINT)
        threading.Event().wait(PATIENCE)

    with pytest.raises(KeyboardInterrupt):
        dollop.run("fn again() { try(() -> stop()); again() }; again()", functions={"stop": interrupt})


@unix
def test_a_call_goes_on_if_the_handler_raises_nothing():
    heard = []

    def ring():
        if not heard:
            os.kill(os.getpid(), signal.SIGINT)
        return 7000

    function = dollop.compile(f"() -> ({RESIDUES})(ring())", functions={"ring": dollop.pure(ring)})
    before = signal.signal(signal.SIGINT, lambda *_: heard.append(1))
    try:
        assert (function(), heard) == (21_000, [1])
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        heard.clear()
        assert function() == 21_000
    finally:
        signal.signal(signal.SIGINT, before)


def exit_code_in_child(work):
    child = multiprocessing.get_context("fork").Process(target=lambda: sys.exit(0 if work() else 1), daemon=True)
    child.start()
    child.join(PATIENCE)
    return child.exitcode


@unix
def test_a_function_that_has_used_threads_survives_fork():
    function = dollop.compile(RESIDUES, threads=2)
    assert function(2_100_000) == 6_300_000
    assert exit_code_in_child(lambda: function(2_100_000) == dollop.compile(RESIDUES)(2_100_000) == 6_300_000) == 0


@unix
@pytest.mark.parametrize("top_level", ["", "clock();"])
def test_a_fork_during_a_call_leaves_the_child_waiting_for_nothing(top_level):
    entered, released = threading.Event(), threading.Event()
    functions = {"hold": lambda: entered.set() or released.wait(PATIENCE)}
    function = dollop.compile(top_level + "n -> if n == 0 { hold() } else { n }", functions=functions)

    def in_child():
        try:
            return function(5) == 5 and not top_level
        except dollop.Error as error:
            return "fork" in error.message and top_level

    with ThreadPoolExecutor(1) as pool:
        pool.submit(function, 0)
        entered.wait(PATIENCE)
        code = exit_code_in_child(in_child)
        released.set()
    assert code == 0


def test_a_function_pickles_with_its_options():
    program = dollop.run(
        'import k from "k.dol"; {a: 1, fs: [x -> x + k, x -> inverted(x) * k]}',
        modules={"k.dol": "export let k = 10"},
        functions={"inverted": dollop.pure(functools.partial(pow, exp=-1))},
    )
    pickled = pickle.dumps((*program["fs"], _0 * _0, dollop.compile(_0 + 1)))
    code = "import pickle, sys; print([f(4) for f in pickle.load(sys.stdin.buffer)])"
    child = subprocess.run([sys.executable, "-c", code], input=pickled, capture_output=True, check=True)
    assert child.stdout.strip() == b"[14, 2.5, 16, 5]"


def test_a_closure_does_not_pickle():
    with pytest.raises(TypeError, match=r"functools\.partial"):
        pickle.dumps(dollop.compile("n -> x -> x + n")(1))


def test_dask_maps_blocks_on_a_local_cluster():
    import dask.array as da
    from distributed import Client, LocalCluster

    x = np.arange(200_000.0).reshape(400, 500)
    blocks = da.from_array(x, chunks=(100, 250))
    norm = dollop.compile("(x, y) -> sqrt(x * x + y * y)")
    cluster = LocalCluster(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster):
        np.testing.assert_array_equal(da.map_blocks(norm, 3 * blocks, 4 * blocks).compute(), 5 * x)
        np.testing.assert_array_equal(blocks.map_blocks(_0 % 2 == 0, dtype=bool).compute(), x % 2 == 0)
        with pytest.raises(dollop.Error) as caught:
            blocks.map_blocks(dollop.compile("x -> x.price"), dtype=float).compute()
        assert caught.value.location.line == 1
