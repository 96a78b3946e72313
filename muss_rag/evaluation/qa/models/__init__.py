"""The language models that can sit an exam or judge passages."""

from typing import Any

from muss_rag._checks import check_choice, check_count
from muss_rag.errors import InputError
from muss_rag.evaluation.qa.models.base import LanguageModel
from muss_rag.evaluation.qa.models.bedrock import BedrockModel
from muss_rag.evaluation.qa.models.custom import CustomModel
from muss_rag.evaluation.qa.models.local import LocalModel
from muss_rag.evaluation.qa.models.openai import OpenAIModel

_REMOTE = {"model", "max_tokens", "concurrency", "retries", "timeout"}
_KINDS: dict[str, tuple[type[LanguageModel], set[str]]] = {
    "bedrock": (BedrockModel, {*_REMOTE, "region", "profile"}),
    "local": (LocalModel, {"model", "max_tokens", "dtype"}),
    "openai": (OpenAIModel, {*_REMOTE, "base_url"}),
}


def open_model(llm: Any, options: dict[str, Any]) -> LanguageModel:
    """The model of a kind, or around a caller's object. Nothing is loaded or called yet."""
    for name, least in (("max_tokens", 1), ("concurrency", 1), ("retries", 0)):
        check_count(name, options.get(name, 1), least)
    if not 0 < options.get("timeout", 1) <= 86_400:
        raise InputError(
            f"timeout must be a positive number of seconds, up to a day, got {options['timeout']!r}."
        )
    if not isinstance(llm, str):
        _refuse_others(options, {"model", "concurrency"}, "a LangChain model or a function")
        return CustomModel(llm, **options)
    check_choice("llm", llm, _KINDS)
    kind, accepted = _KINDS[llm]
    _refuse_others(options, accepted, f"The {llm} client")
    return kind(**options)


def _refuse_others(options: dict[str, Any], accepted: set[str], owner: str) -> None:
    if others := sorted(options.keys() - accepted):
        raise InputError(
            f"{owner} has no option {', '.join(others)}. Its options are {', '.join(sorted(accepted))}."
        )
