"""Any server that speaks OpenAI's chat completions, such as Ollama or vLLM."""

import os
from typing import Any

from muss_rag.errors import InputError, ModelError, require
from muss_rag.evaluation.qa.models.base import CallFailed, RemoteModel, Reply, TryAgain


class OpenAIModel(RemoteModel):
    def __init__(self, model: str = "", base_url: str = "", max_tokens: int = 2048, **pacing: Any) -> None:
        super().__init__(**pacing)
        if not model or not base_url.startswith(("http://", "https://")):
            raise InputError(
                f"--llm openai needs --model and an http(s) --base-url, got {model!r} and {base_url!r}. "
                "For Ollama: --model llama3.2 --base-url http://localhost:11434/v1"
            )
        self.name, self.max_tokens = model, max_tokens
        self._url = base_url.rstrip("/").removesuffix("/chat/completions") + "/chat/completions"
        self._settings = {"model": model, "temperature": 0, "max_tokens": max_tokens}
        self.identity = {"llm": "openai", "url": self._url, **self._settings}

    def connect(self) -> None:
        key = os.environ.get("OPENAI_API_KEY", "").strip()
        if not (key.isascii() and key.isprintable()):
            raise ModelError("OPENAI_API_KEY holds characters that no key has. Copy it again, or unset it.")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._client = require("httpx", "eval").Client(headers=headers, timeout=self.timeout)

    def request(self, prompt: str) -> Reply:
        import httpx

        body = {**self._settings, "messages": [{"role": "user", "content": prompt}]}
        try:
            response = self._client.post(self._url, json=body)
        except (httpx.ConnectError, httpx.InvalidURL, httpx.UnsupportedProtocol) as error:
            raise ModelError(
                f"{self._url} cannot be reached ({error}). Start the server, or correct --base-url."
            ) from error
        except httpx.RequestError as error:
            raise TryAgain(f"{self._url} sent no whole response: {error!r}") from error
        status = response.status_code
        cause = f"{self._url} answered {status}: {' '.join(response.text.split())[:300]}."
        if status in (408, 429) or status >= 500:
            raise TryAgain(cause)
        if status in (401, 403):
            raise ModelError(f"{cause} Set OPENAI_API_KEY to a key that may use {self.name}.")
        if status in (400, 413) and "context" in response.text:  # this prompt is too long
            raise CallFailed(cause)
        if status != 200:
            raise ModelError(f"{cause} Check --model, and --base-url, which usually ends in /v1.")
        try:
            return _read_completion(response.json())
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise TryAgain(f"{cause} That is not a chat completion.") from error


def _read_completion(completion: dict[str, Any]) -> Reply:
    choice, usage = completion["choices"][0], completion.get("usage") or {}
    content = choice["message"].get("content") or ""
    text = content if isinstance(content, str) else "".join(part.get("text", "") for part in content)
    stopped = {"length": "max_tokens", "content_filter": "content_filtered"}.get(
        choice.get("finish_reason"), ""
    )
    tokens_in, tokens_out = (int(usage.get(name) or 0) for name in ("prompt_tokens", "completion_tokens"))
    return Reply(text, tokens_in, tokens_out, stopped)
