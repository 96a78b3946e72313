"""Any server that speaks OpenAI's chat completions, such as Ollama or vLLM."""

import os
from typing import Any

from muss_rag.errors import InputError, ModelError, require
from muss_rag.evaluation.qa.models.base import CallFailed, RemoteModel, Reply, TryAgain

# How Azure and OpenAI say that a filter stopped the prompt.
_FILTERED = ("content_filter", "content_policy_violation")


class OpenAIModel(RemoteModel):
    def __init__(self, model: str = "", base_url: str = "", max_tokens: int = 2048, **pacing: Any) -> None:
        super().__init__(**pacing)
        if not model or not base_url.startswith(("http://", "https://")):
            raise InputError(
                f"The openai client needs --model and an http(s) --base-url, got {model!r} and {base_url!r}. "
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

        settings = self._settings
        body = {**settings, "messages": [{"role": "user", "content": prompt}]}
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
        if status == 429 and "insufficient_quota" in response.text:
            raise ModelError(f"{cause} Add credit to the account, or set OPENAI_API_KEY to another's key.")
        if status in (408, 429) or status >= 500:
            raise TryAgain(cause, response.headers.get("Retry-After"))
        if status in (401, 403):
            raise ModelError(f"{cause} Set OPENAI_API_KEY to a key that may use {self.name}.")
        if status == 400 and any(code in response.text for code in _FILTERED):
            return Reply("", stopped="content_filtered")
        if status in (400, 413) and "context" in response.text:  # this prompt is too long
            raise CallFailed(cause)
        if status == 400 and (accepted := _without_refused(settings, response.text)) != settings:
            self._settings = accepted
            if "temperature" not in accepted:
                self.remark = "It refuses a temperature of 0, so another run may get other replies."
            return self.request(prompt)
        if status != 200:
            raise ModelError(f"{cause} Check --model, and --base-url, which usually ends in /v1.")
        try:
            return _read_completion(response.json())
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise TryAgain(f"{cause} That is not a chat completion.") from error


def _without_refused(settings: dict[str, Any], refusal: str) -> dict[str, Any]:
    """A reasoning model names the parameter that it refuses. Older servers know only the old ones."""
    accepted = dict(settings)
    if "temperature" in refusal:
        accepted.pop("temperature", None)
    if "max_tokens" in refusal and "max_tokens" in accepted:
        accepted["max_completion_tokens"] = accepted.pop("max_tokens")
    return accepted


def _read_completion(completion: dict[str, Any]) -> Reply:
    choice, usage = completion["choices"][0], completion.get("usage") or {}
    content = choice["message"].get("content") or ""
    text = content if isinstance(content, str) else "".join(part.get("text", "") for part in content)
    stopped = {"length": "max_tokens", "content_filter": "content_filtered"}.get(
        choice.get("finish_reason"), ""
    )
    tokens_in, tokens_out = (int(usage.get(name) or 0) for name in ("prompt_tokens", "completion_tokens"))
    return Reply(text, tokens_in, tokens_out, stopped)
