"""A kernel runs as Python, with the same result, until its machine code pays."""

import itertools
import json
import math
import os
import subprocess
import sys
import textwrap
from typing import NamedTuple

import numpy as np
import pytest

from muss_rag import MUSSIndex, _compiled, rerank, select
from muss_rag._compiled import Kernel, interpreter, kernel
from tests.support import toy_embedder


@pytest.fixture
def as_python(monkeypatch):
    """Call it, and kernels have this many seconds in Python. It lists those that ran machine code."""

    def switch(seconds=math.inf):
        waited = []

        def machine_code(kernel, arguments, named):
            waited.append(kernel.__name__)
            return kernel.dispatcher(*arguments, **named)

        monkeypatch.setattr(interpreter, "seconds_spent", 0.0)
        monkeypatch.setattr(_compiled, "_always_compiled", False)
        monkeypatch.setattr(_compiled, "SECONDS_BEFORE_LOADING", seconds)
        monkeypatch.setattr(_compiled, "SECONDS_BEFORE_COMPILING", seconds)
        monkeypatch.setattr(Kernel, "__call__", Kernel._call_the_cheapest)
        monkeypatch.setattr(Kernel, "_call_machine_code", machine_code)
        return waited

    return switch


def embedder(texts):
    """Counts of words give exact ties, which rounding breaks. A real model's vectors give none."""
    return toy_embedder(texts) @ np.random.default_rng(0).normal(size=(64, 64))


def searches(folder):
    random = np.random.default_rng(0)
    texts = [" ".join(f"w{word}" for word in random.zipf(1.3, 14) % 300) for _ in range(400)]
    index = MUSSIndex.from_texts(texts + texts[:30], embedder, [{"n": n % 5} for n in range(430)])
    index.add(["w1 " * 300])
    index.delete(index.ids()[:9])
    index.save(folder)
    index = MUSSIndex.load(folder, embedder)
    options = [{}, {"exact": False}, {"hybrid": True}, {"hybrid": False}, {"criterion": "mean"}]
    options += [{"filter": {"n": {"$gt": 1}}}, {"hybrid": True, "exact": False}]
    # With a passage as the query, quality and mean distance would cancel, and every candidate would tie.
    queries = [text[:25] for text in texts[20:24]]
    return [[hit.id for hit in index.search(query, k=6, **o)] for query in queries for o in options]


def selections(_):
    random = np.random.default_rng(0)
    vectors, quality = random.normal(size=(300, 70)), random.random(300)
    picks = [rerank(vectors[0], vectors[1:60].astype(np.float32), k=8).indices.tolist()]
    for dtype in (np.float16, np.float32):
        for criterion in ("mean", "min"):
            picks.append(select(vectors.astype(dtype), quality, 12, criterion=criterion).indices.tolist())
    long = random.normal(size=(60, 1100)).astype(np.float32)  # Their distances are worked out ahead.
    return [*picks, select(long, quality[:60], 32, method="mmr").indices.tolist()]


@pytest.mark.parametrize("work", [searches, selections])
def test_python_picks_what_the_machine_code_picks(work, as_python, tmp_path):
    compiled = as_python(0)
    expected = work(tmp_path / "compiled")
    assert compiled
    waited = as_python()
    assert work(tmp_path / "interpreted") == expected
    assert waited == []


class Tally(NamedTuple):
    counts: np.ndarray


@kernel
def count_up(tally, times=1000):
    for _ in range(times):
        for i in range(len(tally.counts)):
            tally.counts[i] += 1
    return tally.counts[0] * tally.counts[0]


def test_a_kernel_writes_into_its_arguments_and_returns_plain_numbers(as_python):
    waited, tally = as_python(), Tally(np.zeros(2, np.int16))
    result = count_up(tally, times=3)
    assert (type(result), result, tally.counts.tolist(), waited) == (int, 9, [3, 3], [])


@pytest.fixture
def ticking(monkeypatch):
    """Each look at the clock takes a second."""
    monkeypatch.setattr(interpreter, "thread_time", itertools.count().__next__)
    monkeypatch.setattr(interpreter._clock, "steps", 0)


@pytest.mark.parametrize(("seconds", "dtype"), [(3, np.int64), (math.inf, np.int16)], ids=["long", "narrow"])
def test_what_python_cannot_finish_is_undone_and_compiled(seconds, dtype, as_python, ticking):
    waited, tally = as_python(seconds), Tally(np.zeros(2, dtype))
    assert (count_up(tally), tally.counts.tolist(), set(waited)) == (1000**2, [1000, 1000], {"count_up"})


def test_a_kernel_that_is_called_again_and_again_ends_up_compiled(as_python, ticking):
    waited, tally = as_python(3), Tally(np.zeros(2, np.int64))
    for _ in range(3):
        count_up(tally, times=0)
    assert waited == []
    count_up(tally, times=0)
    assert set(waited) == {"count_up"}


@pytest.mark.slow
def test_nothing_is_left_to_compile_after_warm_up(tmp_path):
    """In a process of its own, since this one holds whatever other tests have compiled."""
    program = """
        import pathlib, muss_rag
        from numba.core import event
        from tests.test_compiled import searches
        muss_rag.warm_up()
        with event.install_recorder("numba:compiler_lock") as used:
            searches(pathlib.Path(sys.argv[1]))
        print(len(used.buffer))
    """
    assert run(program, tmp_path / "index", PYTHONPATH=os.pathsep.join(sys.path)) == 0


def run(program, *arguments, **environment):
    command = [sys.executable, "-B", "-c", f"import json, os, sys\n{textwrap.dedent(program)}", *arguments]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=600)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


def test_a_first_search_needs_no_compiler_thread_or_process():
    program = """
        import threading, psutil, numpy as np
        from muss_rag import _compiled, rerank
        _compiled.SECONDS_BEFORE_LOADING = 1e9
        picks = rerank([1, 0], [[1, 0], [0, 1]], 1, query="red", texts=["red", "blue"]).indices.tolist()
        others = [threading.active_count() - 1, len(psutil.Process().children())]
        print(json.dumps([picks, "numba" in sys.modules, *others]))
    """
    assert run(program) == [[0], False, 0, 0]


@pytest.fixture
def in_new_environment(tmp_path):
    """Runs a program beside `outer`, whose kernel calls that of `inner`, with a cache that begins empty."""
    header = "from muss_rag._compiled import kernel\n"
    (tmp_path / "constant.py").write_text("STEP = 1")
    (tmp_path / "inner.py").write_text(
        f"{header}from constant import STEP\n@kernel\ndef inner(x): return x + STEP"
    )
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import inner\n@kernel\ndef outer(x): return 10 * inner(x)"
    )
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    return lambda program: run(program, PYTHONPATH=paths, NUMBA_CACHE_DIR=str(tmp_path / "cache"))


CALL = """
    from muss_rag import _compiled
    from outer import outer
    _compiled.SECONDS_BEFORE_LOADING, _compiled.SECONDS_BEFORE_COMPILING = 0, {seconds}
    result, stats = outer(1), outer.dispatcher.stats
    how = "loaded" if stats.cache_hits else "compiled" if outer.__call__ is outer.dispatcher else "python"
    print(json.dumps([result, how]))
"""


@pytest.mark.slow
def test_the_cache_is_filled_used_and_renewed_when_another_file_changes(in_new_environment, tmp_path):
    patient, impatient = CALL.format(seconds=1e9), CALL.format(seconds=0)
    assert in_new_environment(patient) == [20, "python"]
    assert in_new_environment(impatient) == [20, "compiled"]
    assert in_new_environment(patient) == [20, "loaded"]
    (tmp_path / "constant.py").write_text("STEP = 2")
    assert in_new_environment(impatient) == [30, "compiled"]
    (tmp_path / "inner.py").write_text((tmp_path / "inner.py").read_text().replace("x + STEP", "x - STEP"))
    assert in_new_environment(impatient) == [-10, "compiled"]


@pytest.mark.slow
def test_the_cache_is_renewed_when_the_type_of_an_argument_is_renamed(in_new_environment, tmp_path):
    module = """
        from typing import NamedTuple
        from muss_rag._compiled import kernel
        class {name}(NamedTuple):
            step: int
        @kernel
        def double(given: {name}): return 2 * given.step
    """
    program = """
        from muss_rag import _compiled
        from tuples import double, {name}
        _compiled.always_compile()
        print(double({name}(3)))
    """
    for name in "Before", "After":
        (tmp_path / "tuples.py").write_text(textwrap.dedent(module.format(name=name)))
        assert in_new_environment(program.format(name=name)) == 6


@pytest.mark.slow
def test_kernels_compile_where_no_cache_can_be_written(in_new_environment, tmp_path):
    for name in "cache", "__pycache__":  # Not even root can make a folder where a file is.
        (tmp_path / name).touch()
    no_home = '\n    os.environ["HOME"] = os.environ["XDG_CACHE_HOME"] = os.devnull'
    assert [in_new_environment(no_home + CALL.format(seconds=0)) for _ in range(2)] == [[20, "compiled"]] * 2


@pytest.mark.slow
def test_a_child_that_is_forked_while_threads_compile_can_compile(in_new_environment):
    program = """
        import signal, threading, warnings
        from concurrent.futures import ThreadPoolExecutor
        from muss_rag import _compiled
        from numba.core import event
        from outer import outer

        class Begun(event.Listener):
            on_start, on_end = lambda *_: begun.set(), lambda *_: None

        begun = threading.Event()
        event.register("numba:compile", Begun())
        _compiled.always_compile()
        warnings.simplefilter("ignore", DeprecationWarning)  # Python warns of any fork beside threads.
        with ThreadPoolExecutor(4) as threads:
            results = threads.map(outer, range(4))
            begun.wait()
            if not (child := os.fork()):
                signal.alarm(120)
                os._exit(outer(0.5) != 15)
            print(json.dumps([list(results), os.waitpid(child, 0)[1]]))
    """
    assert in_new_environment(program) == [[10, 20, 30, 40], 0]
