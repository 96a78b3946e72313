"""A stand-in for Pinecone, OpenSearch and Elasticsearch on 127.0.0.1: their searches, and their limits."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np

from tests.stores.corpus import MATRIX, PASSAGES


class Refusal(Exception):
    """Its arguments are a status and a reason."""


def _nearest(vector, size, team=None):
    cosines = MATRIX @ np.array(vector, np.float32)
    rows = [
        row for row in np.argsort(-cosines, kind="stable") if team in (None, PASSAGES[row].metadata["team"])
    ]
    return [(PASSAGES[row], MATRIX[row].tolist(), float(cosines[row])) for row in rows[:size]]


def _with_words(words):
    return [(each, MATRIX[row].tolist(), 1.0) for row, each in enumerate(PASSAGES) if words in each.text]


def _team(condition):
    """The value of the one `term` in a filter."""
    if isinstance(condition, list):
        return _team(condition[0]) if condition else None
    return condition and condition["term"]["metadata.team"]


def _hits(found, vector_field, fields=None):
    hits = []
    for passage, vector, cosine in found:
        source = {"text": passage.text, "metadata": passage.metadata, vector_field: vector}
        shown = {name: source[name] for name in fields or source}
        hits.append({"_id": passage.id, "_score": (1 + cosine) / 2, "_source": shown})
    return {"timed_out": False, "hits": {"hits": hits}}


def _pinecone(body):
    if body["topK"] > 1000:
        raise Refusal(400, "topK must be at most 1000 when values are included")
    found = _nearest(body["vector"], body["topK"], (body.get("filter") or {}).get("team"))
    matches = [
        {"id": passage.id, "score": cosine, "metadata": {**passage.metadata, "text": passage.text}}
        | {"values": vector if body.get("includeValues") else []}
        for passage, vector, cosine in found
    ]
    return {"matches": [] if body.get("namespace") else matches, "namespace": body.get("namespace", "")}


def _opensearch(body):
    if hybrid := body["query"].get("hybrid"):
        words, knn = (
            hybrid["queries"][0]["match"]["text"]["query"],
            hybrid["queries"][1]["knn"]["vector_field"],
        )
        found = _with_words(words) + _nearest(knn["vector"], knn["k"])
        return _hits(found[: body["size"]], "vector_field", None if body["_source"] is True else ["text"])
    late = body["query"].get("bool")
    knn = (late["must"][0] if late else body["query"])["knn"]["vector_field"]
    found = _nearest(knn["vector"], knn["k"], _team(knn.get("filter")))
    if late:
        found = [each for each in found if each[0].metadata["team"] == _team(late["filter"])]
    return _hits(found, "vector_field")


def _elasticsearch(body, parameters):
    fusion = body.get("retriever", {}).get("rrf")
    knn = fusion["retrievers"][1]["knn"] if fusion else body["knn"]
    if knn["num_candidates"] < knn["k"]:
        raise Refusal(400, "[num_candidates] cannot be less than [k]")
    if fusion and fusion.get("rank_window_size", body["size"]) < body["size"]:
        raise Refusal(400, "[rank] requires [rank_window_size] be greater than or equal to [size]")
    found = _nearest(knn["query_vector"], knn["k"], _team(knn["filter"]))
    if fusion:
        words = fusion["retrievers"][0]["standard"]["query"]["bool"]["must"][0]["match"]["text"]["query"]
        found[:0] = _with_words(words)
    return _hits(found[: body["size"]], "vector", parameters["_source_includes"][0].split(","))


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        url, body = urlsplit(self.path), json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        try:
            status, reply = 200, self._search(url.path, parse_qs(url.query), body)
        except Refusal as refusal:
            status, reply = refusal.args[0], {"error": refusal.args[1]}
        self._send(status, reply)

    def do_GET(self):
        if self.headers["Content-Length"]:
            return self.do_POST()
        return self._send(200, {"version": {"number": "8.19.0"}})

    def _send(self, status, reply):
        data = json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("X-Elastic-Product", "Elasticsearch")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    def _search(self, path, parameters, body):
        if path == "/query":
            return _pinecone(body)
        if self.server.is_slow:
            if parameters.get("allow_partial_search_results") == ["false"]:
                raise Refusal(500, "Time exceeded")
            return {"timed_out": True, "hits": {"hits": []}}
        return _opensearch(body) if path.startswith("/open/") else _elasticsearch(body, parameters)

    def log_message(self, *arguments):
        pass


@contextmanager
def hosted_stores():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.is_slow, server.url = False, f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
