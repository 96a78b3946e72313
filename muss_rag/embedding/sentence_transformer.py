"""A sentence-transformers model, given as an object or by name."""

import json
import re
from copy import copy
from pathlib import Path
from typing import Any

from muss_rag._checks import check_choice
from muss_rag.embedding.base import LocalEmbedder
from muss_rag.embedding.identity import digest
from muss_rag.embedding.loading import load_torch_model, torch_turn

# Families that were trained with prefixes, and whose configuration does not say so: (query, passage).
PREFIXES = {
    "e5": ("query: ", "passage: "),
    "bge": ("Represent this sentence for searching relevant passages: ", ""),
    "nomic": ("search_query: ", "search_document: "),
    "none": ("", ""),
}
_MEMBERS = {
    "e5": r"(multilingual-)?e5-(small|base|large)(-v2|-unsupervised)?",
    "bge": r"bge-(small|base|large)-en(-v1\.5)?",
    "nomic": r"nomic-embed-text-v(1|1\.5|2-moe)(-unsupervised|-ablated)?",
}
_WITH_FAMILY = re.compile(r"(.+)\(prefixes=(\w+)\)")


def model_name(name: str) -> str:
    """One spelling for each model: a folder's absolute path, or the short form of a name on the hub."""
    folder = Path(name).expanduser()
    if (folder / "modules.json").is_file() or (folder / "config.json").is_file():
        return str(folder.resolve())
    return name.removeprefix("sentence-transformers/")


class SentenceTransformerEmbedder(LocalEmbedder):
    def __init__(self, model: Any) -> None:
        stated = None
        if isinstance(model, str):
            if found := _WITH_FAMILY.fullmatch(model):
                model, stated = found.groups()
                check_choice("prefixes", stated, list(PREFIXES))
            self._given, self._origin, changes = None, model_name(model), ""
        else:
            origin = getattr(model.tokenizer, "name_or_path", "") or model.model_card_data.base_model or ""
            self._given, self._origin, changes = model, origin and model_name(origin), _changes(model, origin)
        self.name = self._bare_name = f"{self._origin or type(model).__name__}{changes}"
        self.loadable = self.name == self._origin
        by_name = _family([Path(self._origin).name])
        self._family = stated or by_name or _family(_names_on_card(self._origin))
        # In a stored index, a bare name means the prefixes that release 0.2 knew. Others are spelt out.
        self._bare_family = by_name if by_name in ("e5", "bge") else None
        if self._family != self._bare_family:
            self.name += f"(prefixes={self._family})"

    def as_stored(self, name: str | None) -> "SentenceTransformerEmbedder":
        """This model as an index that stores `name` has used it."""
        if name != self._bare_name or name == self.name:
            return self
        earlier = copy(self)
        earlier.name, earlier._family, earlier.loadable = name, self._bare_family, False
        return earlier

    @property
    def _model(self) -> Any:
        return load_torch_model("SentenceTransformer", self._origin) if self._given is None else self._given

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
        if self._family and not any(declared.values()):
            query, passage = PREFIXES[self._family]
            return query if queries else passage
        names = ["query"] if queries else ["document", "passage", "corpus"]
        return next(filter(None, map(declared.get, [*names, self._model.default_prompt_name])), "")

    def _embed(self, texts: list[str], queries: bool) -> Any:
        encode = self._model.encode_query if queries else self._model.encode_document
        with torch_turn():
            return encode(texts, prompt=self._prompt(queries), show_progress_bar=False)


def _family(names: list[str]) -> str | None:
    matches = (
        family for name in names for family in _MEMBERS if re.fullmatch(_MEMBERS[family], name.lower())
    )
    return next(matches, None)


def _names_on_card(origin: str) -> list[str]:
    """A saved model keeps its card, which names it in its first heading or its first list of results."""
    card = Path(origin, "README.md")
    text = card.read_text("utf-8", "replace") if origin and card.is_file() else ""
    return [found[1] for mark in ("#", "- name:") if (found := re.search(rf"^{mark} ([\w.-]+)", text, re.M))]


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
