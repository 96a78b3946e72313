"""A server on 127.0.0.1 that stands in for Bedrock, an OpenAI-compatible server and the exam files' host."""

import json
import re
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

ANIMALS = ["otter", "heron", "badger", "gecko", "walrus", "falcon", "beetle", "salmon"]
PLACES = ["attic", "barn", "cellar", "dock"]


def exam_records():
    """Questions in the paper's layout that only their own documentation answers."""
    choices = [f"{letter}) the {place}" for letter, place in zip("ABCD", PLACES, strict=True)]
    return [
        {
            "question": f"Where does the {animal} sleep?",
            "documentation": f"The {animal} sleeps in the {PLACES[n % 4]}. Invoice {n} was paid on time.",
            "choices": choices,
            "correct_answer": choices[n % 4],
            "retrieved_context": None,
        }
        for n, animal in enumerate(ANIMALS)
    ]


def animal_in(prompt):
    return re.search(r"Where does the (\w+) sleep", prompt)[1]


def reader(prompt):
    """A model that is right if the fact is among its passages, and says A otherwise."""
    fact = re.search(rf"The {animal_in(prompt)} sleeps in the (\w+)", prompt)
    return "ABCD"[PLACES.index(fact[1])] if fact else "A"


@dataclass
class Response:
    body: object
    status: int = 200
    headers: dict = field(default_factory=dict)


@dataclass
class Request:
    path: str
    headers: dict
    body: dict

    @property
    def prompt(self):
        content = self.body["messages"][0]["content"]
        return content if isinstance(content, str) else content[0]["text"]


def converse(*blocks, stop="end_turn"):
    content = [{"text": block} if isinstance(block, str) else block for block in blocks]
    return Response(
        {
            "output": {"message": {"role": "assistant", "content": content}},
            "stopReason": stop,
            "usage": {"inputTokens": 100, "outputTokens": 2, "totalTokens": 102},
        }
    )


def aws_error(status, code, message="No."):
    return Response({"message": message}, status, {"x-amzn-ErrorType": code})


class Server(ThreadingHTTPServer):
    """`respond(request)` gives a `Response`, or None to hang up."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests = []
        self.respond = lambda request: converse(reader(request.prompt))
        self.released = threading.Event()

    @property
    def prompts(self):
        return [request.prompt for request in self.requests]

    def hang(self):
        self.released.wait(120)


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = Request(unquote(self.path), dict(self.headers), json.loads(body or "{}"))
        self.server.requests.append(request)
        if response := self.server.respond(request):
            data = response.body if isinstance(response.body, bytes) else json.dumps(response.body).encode()
            with suppress(ConnectionError):
                self.send_response(response.status)
                for name, value in {"Content-Length": len(data), **response.headers}.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(data)

    do_GET = do_POST

    def log_message(self, *arguments):
        pass
