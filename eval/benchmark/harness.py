"""Synthetic data, and a fair race between contestants."""

import tracemalloc
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Event, Thread
from time import perf_counter, sleep
from typing import Any

import numpy as np
import psutil

Row = dict[str, Any]


@dataclass(frozen=True)
class Setting:
    """`scale` multiplies every corpus size. Generated corpora and indexes are kept in `scratch`."""

    scratch: Path
    scale: float
    corpora: tuple[str, ...]

    def size(self, n: int) -> int:
        return int(n * self.scale)

    def vectors(self, n: int, dimension: int) -> np.ndarray:
        """A memory map of `topical` vectors, 500 to a topic and in no order."""
        path = self.scratch / f"{n}x{dimension}.npy"
        if not path.exists():
            partial = path.with_suffix(".partial")
            vectors = np.lib.format.open_memmap(partial, "w+", np.float32, (n, dimension))
            centres, random = topic_centres(n, dimension), np.random.default_rng(1)
            for start in range(0, n, 10_000):
                vectors[start : start + 10_000] = topical(centres, min(10_000, n - start), random)
            vectors.flush()
            partial.rename(path)
        return np.load(path, mmap_mode="r")


def topic_centres(n: int, dimension: int) -> np.ndarray:
    """Topics come in fields of about 20, so that clusters have neighbours, as they do in real embeddings."""
    random, n_topics = np.random.default_rng(0), max(2, n // 500)
    fields = random.standard_normal((max(1, n_topics // 20), dimension), np.float32)
    own = random.standard_normal((n_topics, dimension), np.float32)
    return (fields[random.integers(len(fields), size=n_topics)] + own) / np.float32(2**0.5)


def topical(centres: np.ndarray, n: int, random: np.random.Generator) -> np.ndarray:
    """Unit vectors whose cosine is about 0.5 within a topic, 0.25 within a field, and 0 otherwise."""
    vectors = centres[random.integers(len(centres), size=n)]
    vectors += random.standard_normal(vectors.shape, np.float32)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def race(
    work: str,
    contestants: Mapping[str, Callable[[Any], Any]],
    inputs: Sequence[Any] = (None,),
    rounds: int = 5,
    judge: Callable[[str, list[Any]], Row] | None = None,
) -> list[Row]:
    """Run every contestant once to warm it and to measure memory, then in turn for `rounds` timed rounds.

    `ratio` is a contestant's median time over the first contestant's. `judge` scores each one's outputs.
    """
    peaks, outputs = {}, {}
    seconds: dict[str, list[float]] = {name: [] for name in contestants}
    for name, run in contestants.items():
        with _peak_megabytes(peaks, name):
            run(inputs[0])
    for _ in range(rounds):
        for name, run in contestants.items():
            sleep(0.3)  # The last contestant's BLAS or OpenMP threads spin for a while.
            outputs[name] = []
            for given in inputs:
                started = perf_counter()
                output = run(given)
                seconds[name].append(perf_counter() - started)
                outputs[name].append(output)
    first = np.median(next(iter(seconds.values())))
    return [
        {
            "work": work,
            "method": name,
            **dict(zip(("ms_q1", "ms", "ms_q3"), 1000 * np.percentile(times, [25, 50, 75]), strict=True)),
            "ratio": np.median(times) / first,
            "peak_mb": peaks[name],
            **(judge(name, outputs[name]) if judge else {}),
        }
        for name, times in seconds.items()
    ]


def agreement(picks: Iterable[Iterable[Any]], reference: Iterable[Iterable[Any]]) -> float:
    return float(np.mean([len({*a} & {*b}) / len({*b}) for a, b in zip(picks, reference, strict=True)]))


@contextmanager
def _peak_megabytes(peaks: dict[str, float], name: str) -> Any:
    """The most memory taken beyond mapped files: traced, or sampled where native code took more."""
    process, done = psutil.Process(), Event()

    def private() -> int:
        memory = process.memory_info()
        return memory.rss - getattr(memory, "shared", 0)

    samples = [private()]

    def sample() -> None:
        while not done.wait(0.005):
            samples.append(private())

    sampler = Thread(target=sample)
    sampler.start()
    tracemalloc.start()
    try:
        yield
        peaks[name] = max(tracemalloc.get_traced_memory()[1], max(samples) - samples[0]) / 1e6
    finally:
        tracemalloc.stop()
        done.set()
        sampler.join()
