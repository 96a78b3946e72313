"""Two uvicorn workers under load, while other processes change their index."""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import cycle
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from time import monotonic, sleep
from typing import Any, NamedTuple
from urllib.parse import quote, unquote
from urllib.request import ProxyHandler, build_opener

import numpy as np
from corpora import real_corpus
from harness import Row, Setting

from muss_rag import MUSSIndex, MUSSRetriever, warm_up

INTERVAL = 1.0
_WORKERS, _CLIENTS = 2, 4
# Each change deletes the passage with this text, and adds it again under the next number.
_MARKER = "The quokka of Zanzibar juggles eleven xylophones."
_CHANGES = ("update", "update", "recluster", "update", "killed writer", "update")


class Reply(NamedTuple):
    sent: float
    seconds: float
    worker: int | None  # None for a failure.
    marker: int | None


def app() -> Any:
    warm_up()
    retriever = MUSSRetriever.load(os.environ["SERVED_INDEX"], refresh_every=INTERVAL, k=5)
    retriever.invoke(_MARKER)

    async def answer(scope: Any, receive: Any, send: Any) -> None:
        documents = await retriever.ainvoke(unquote(scope["query_string"].decode()))
        body = json.dumps([os.getpid(), [document.id for document in documents]])
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": body.encode()})

    return answer


def serving(setting: Setting) -> Iterator[Row]:
    real, replies, done = real_corpus(setting.corpora), [], Event()
    n = setting.size(len(real.texts))
    with TemporaryDirectory(dir=setting.scratch) as temporary:
        folder = Path(temporary)
        index = MUSSIndex.from_texts(real.texts[:n], "all-MiniLM-L6-v2", None, range(n), real.vectors[:n])
        index.add([_MARKER], ids=["marker-0"])
        index.save(folder)
        queries = [query for question, _ in real.questions for query in (question, _MARKER)]

        def load(port: int) -> None:
            for query in cycle(queries):
                replies.append(_ask(port, query))
                if done.is_set():
                    return

        with _server(folder) as port, ThreadPoolExecutor(_CLIENTS) as threads:
            clients = [threads.submit(load, port) for _ in range(_CLIENTS)]
            try:
                for change in _CHANGES:
                    yield {"change": change, "passages": n, **_watch(folder, change, replies)}
            finally:
                done.set()
            for client in clients:
                client.result()


def _watch(folder: Path, change: str, replies: list[Reply]) -> Row:
    """`stale_seconds` runs from the commit to the last request that was answered with the deleted passage."""
    first, before = len(replies), _marker_of(MUSSIndex.load(folder).ids())
    files = set(folder.iterdir())
    writer = get_context("spawn").Process(target=_write, args=(folder, change, before))
    writer.start()
    manifest = (folder / "index.sqlite").stat().st_ino
    while (folder / "index.sqlite").stat().st_ino == manifest and writer.is_alive():
        if change == "killed writer" and set(folder.iterdir()) - files:
            writer.kill()  # In the middle of its save.
        sleep(0.005)
    committed = monotonic()
    writer.join()
    sleep(3 * INTERVAL)
    after, mine = _marker_of(MUSSIndex.load(folder, verify=True).ids()), replies[first:]
    stale = [reply.sent - committed for reply in mine if reply.marker not in (None, after)]
    return {
        "writer_status": writer.exitcode,
        "committed": after != before,
        "requests": len(mine),
        "failed": sum(reply.worker is None for reply in mine),
        "workers_up_to_date": len({r.worker for r in mine if r.marker == after and r.sent > committed}),
        "stale_seconds": max([0.0, *stale]),
        "median_ms": 1000 * np.median([reply.seconds for reply in mine]),
        "slowest_ms": 1000 * max(reply.seconds for reply in mine),
    }


def _write(folder: Path, change: str, marker: int) -> None:
    index = MUSSIndex.load(folder)
    old = index.get([*index.ids()[:100], f"marker-{marker}"])
    ids = [*(f"{passage.id}+" for passage in old[:-1]), f"marker-{marker + 1}"]
    index.add([p.text for p in old], ids=ids, vectors=index.vectors([passage.id for passage in old]))
    index.delete([passage.id for passage in old])
    if change != "update":
        index.recluster()
    index.save(folder)


def _marker_of(ids: list[str]) -> int | None:
    return next((int(id.removeprefix("marker-")) for id in ids if id.startswith("marker-")), None)


def _ask(port: int, query: str) -> Reply:
    sent = monotonic()
    try:
        with build_opener(ProxyHandler({})).open(
            f"http://127.0.0.1:{port}/?{quote(query)}", timeout=60
        ) as reply:
            worker, ids = json.load(reply)
    except (OSError, ValueError):
        return Reply(sent, monotonic() - sent, None, None)
    is_whole = len(ids) == 5 and (query != _MARKER or _marker_of(ids) is not None)
    return Reply(sent, monotonic() - sent, worker if is_whole else None, _marker_of(ids))


@contextmanager
def _server(folder: Path) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "uvicorn", f"{__name__}:app", "--factory", "--lifespan", "off"]
    command += ["--app-dir", str(Path(__file__).parent), "--host", "127.0.0.1", "--port", str(port)]
    command += ["--workers", str(_WORKERS), "--log-level", "warning", "--timeout-worker-healthcheck", "120"]
    with subprocess.Popen(command, env=os.environ | {"SERVED_INDEX": str(folder)}) as server:
        try:
            workers: set[int | None] = set()
            deadline = monotonic() + 600
            while len(workers - {None}) < _WORKERS:
                if server.poll() is not None or monotonic() > deadline:
                    raise RuntimeError("The server did not start.")
                workers.add(_ask(port, _MARKER).worker)
                sleep(0.1)
            yield port
        finally:
            server.terminate()
