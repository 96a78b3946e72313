"""A LangChain model, or a function from prompt to reply."""

from collections.abc import Sequence
from typing import Any

from muss_rag.errors import InputError
from muss_rag.evaluation.qa.models.base import CallFailed, LanguageModel, Reply


class CustomModel(LanguageModel):
    """Replies are cached only under a name from the caller: nothing else tells two functions apart."""

    def __init__(self, llm: Any, model: str | None = None, concurrency: int = 1) -> None:
        self._call = getattr(llm, "invoke", llm)
        if not callable(self._call):
            raise InputError(
                f"llm must be bedrock, local, openai, a LangChain model or a function, got {llm!r}."
            )
        self.name = model or getattr(llm, "__name__", type(llm).__name__)
        self.identity = {"llm": "custom", "model": model} if model else None
        self.concurrency = concurrency

    def reply(self, prompts: Sequence[str]) -> list[Reply]:
        return [self._reply(prompt) for prompt in prompts]

    def _reply(self, prompt: str) -> Reply:
        try:
            result = self._call(prompt)
        except Exception as error:
            raise CallFailed(f"{self.name} raised {error!r}.") from error
        text = getattr(result, "text", result)
        if not isinstance(text, str):
            raise InputError(f"{self.name} must return a string or a LangChain message, got {result!r}.")
        usage = getattr(result, "usage_metadata", None) or {}
        return Reply(str(text), usage.get("input_tokens", 0), usage.get("output_tokens", 0))
