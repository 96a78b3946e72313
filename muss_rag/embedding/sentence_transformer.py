"""A sentence-transformers model, given as an object or by name."""

import json
import re
from pathlib import Path
from typing import Any

from muss_rag.embedding.base import LocalEmbedder
from muss_rag.embedding.identity import digest
from muss_rag.embedding.loading import load_torch_model, torch_turn

# Families that were trained with prompts, and whose configuration does not say so: (query, passage).
UNDECLARED_PROMPTS = {
    r"(multilingual-)?e5-(small|base|large)(-v2|-unsupervised)?": ("query: ", "passage: "),
    r"bge-(small|base|large)-en(-v1\.5)?": ("Represent this sentence for searching relevant passages: ", ""),
}


def model_name(name: str) -> str:
    """One spelling for each model: a folder's absolute path, or the short form of a name on the hub."""
    folder = Path(name).expanduser()
    if (folder / "modules.json").is_file() or (folder / "config.json").is_file():
        return str(folder.resolve())
    return name.removeprefix("sentence-transformers/")


class SentenceTransformerEmbedder(LocalEmbedder):
    def __init__(self, model: Any) -> None:
        if isinstance(model, str):
            self._given, self._origin, changes = None, model_name(model), ""
        else:
            origin = getattr(model.tokenizer, "name_or_path", "") or model.model_card_data.base_model or ""
            self._given, self._origin, changes = model, origin and model_name(origin), _changes(model, origin)
        self.name = f"{self._origin or type(model).__name__}{changes}"
        self.loadable = self.name == self._origin

    @property
    def _model(self) -> Any:
        return load_torch_model("SentenceTransformer", self.name) if self._given is None else self._given

    @property
    def window(self) -> int | None:
        limit = self._model.max_seq_length
        if not isinstance(limit, int):  # Static embeddings read any length.
            return None
        special = self._model.tokenizer.num_special_tokens_to_add()
        return limit - special - self.count_tokens(self._prompt(queries=False))

    def count_tokens(self, text: str) -> int:
        tokenizer = self._model.tokenizer
        if not callable(tokenizer):
            return super().count_tokens(text)
        with torch_turn():
            return len(tokenizer(text, add_special_tokens=False, verbose=False)["input_ids"])

    def _count_too_long(self, texts: list[str]) -> int:
        window = self.window if texts else None
        return sum(self.count_tokens(text) > window for text in texts) if window else 0

    def _prompt(self, queries: bool) -> str:
        declared = self._model.prompts
        if not any(declared.values()):
            for family, (query, passage) in UNDECLARED_PROMPTS.items():
                if re.fullmatch(family, Path(self._origin).name, re.IGNORECASE):
                    return query if queries else passage
        names = ["query"] if queries else ["document", "passage", "corpus"]
        return next(filter(None, map(declared.get, [*names, self._model.default_prompt_name])), "")

    def _embed(self, texts: list[str], queries: bool) -> Any:
        encode = self._model.encode_query if queries else self._model.encode_document
        with torch_turn():
            return encode(texts, prompt=self._prompt(queries), show_progress_bar=False)


def _changes(model: Any, origin: str) -> str:
    """What sets a loaded model apart from the one that its name would load."""
    changes = [f"truncate_dim={model.truncate_dim}"] if model.truncate_dim else []
    prompts = {name: prompt for name, prompt in model.prompts.items() if prompt}
    if prompts and prompts != _saved_prompts(origin):
        changes.append(f"prompts={digest(sorted(prompts.items()))}")
    return f"({', '.join(changes)})" if changes else ""


def _saved_prompts(origin: str) -> dict[str, str]:
    from huggingface_hub import try_to_load_from_cache

    file: Any = Path(origin, "config_sentence_transformers.json")
    if origin and not Path(origin).is_dir():
        file = try_to_load_from_cache(origin, file.name)
    if not isinstance(file, str | Path) or not Path(file).is_file():
        return {}
    saved = json.loads(Path(file).read_bytes()).get("prompts") or {}
    return {name: prompt for name, prompt in saved.items() if prompt}
