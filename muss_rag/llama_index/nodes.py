"""Between LlamaIndex's nodes and an index's passages."""

from collections.abc import Iterable
from typing import Any

from llama_index.core.constants import DATA_KEY, TYPE_KEY
from llama_index.core.schema import (
    BaseNode,
    MetadataMode,
    NodeRelationship,
    ObjectType,
    RelatedNodeType,
    TextNode,
)
from llama_index.core.storage.docstore.utils import json_to_doc
from pydantic_core import PydanticSerializationError

from muss_rag._checks import instances
from muss_rag.errors import InputError
from muss_rag.index import Hit, Passage
from muss_rag.index.storage.reading_order import END_KEY, OFFSET_KEY, SOURCE_KEY
from muss_rag.index.values import encode
from muss_rag.stores.backend import visible


def checked_nodes(nodes: Iterable[BaseNode]) -> list[BaseNode]:
    return instances(nodes, BaseNode, "LlamaIndex nodes")


def embedded_text(node: BaseNode) -> str:
    """The text with the metadata that the node lets an embedder see."""
    return node.get_content(MetadataMode.EMBED)


def columns(nodes: list[BaseNode]) -> dict[str, Any]:
    """The arguments of `MUSSIndex.add`, but for the vectors."""
    return {
        "texts": [node.get_content(MetadataMode.NONE) for node in nodes],
        "metadatas": [node.metadata | _place(node) for node in nodes],
        "ids": [node.node_id for node in nodes],
        "payloads": [_payload(node) for node in nodes],
        "embedded_texts": [embedded_text(node) for node in nodes],
    }


def _place(node: BaseNode) -> dict[str, Any]:
    """Where a node stands, for filters and for finding its neighbours."""
    place = {SOURCE_KEY: node.ref_doc_id or None, OFFSET_KEY: getattr(node, "start_char_idx", None)}
    return {key: value for key, value in place.items() if value is not None}


def _payload(node: BaseNode) -> dict[str, Any]:
    """The node as a docstore keeps it, less what the index holds already."""
    held = {"id_", "text", "metadata", "embedding"}
    try:
        data = node.model_dump(mode="json", exclude={*held, "relationships"})
        data["relationships"] = {
            NodeRelationship(kind).value: _related(related) for kind, related in node.relationships.items()
        }
    except PydanticSerializationError as error:
        raise InputError(
            f"Node {node.node_id!r} cannot be stored: {error}. Remove that value from the node and from "
            "the metadata of its relationships."
        ) from error
    return {TYPE_KEY: ObjectType(node.get_type()).value, DATA_KEY: data}


def _related(related: RelatedNodeType) -> Any:
    """A splitter copies metadata here too, where pydantic would refuse NumPy's numbers and spoil dates."""
    if isinstance(related, list):
        return [_related(each) for each in related]
    try:
        encode(related.metadata, "metadata")
    except InputError:
        return related.model_dump(mode="json")
    return related.model_dump(mode="json", exclude={"metadata"}) | {"metadata": related.metadata}


def is_in_docstore(passage: Passage) -> bool:
    """A `VectorStoreIndex` keeps these kinds of node itself, even beside a store that holds the text."""
    kind = passage.payload.get(TYPE_KEY) if isinstance(passage.payload, dict) else None
    return kind in (ObjectType.INDEX.value, ObjectType.IMAGE.value)


def to_node(passage: Hit | Passage) -> BaseNode:
    payload = passage.payload
    if isinstance(payload, BaseNode):
        return payload
    fields: dict[str, Any] = {"id_": passage.id, "text": passage.text, "metadata": visible(passage.metadata)}
    if isinstance(payload, dict) and TYPE_KEY in payload:
        if "text_resource" in payload[DATA_KEY]:
            # The text is the node's own, unless `context` has joined others to it.
            text, resource = fields.pop("text"), payload[DATA_KEY]["text_resource"]
            fields |= {"text_resource": resource | {"text": text}} if text and resource else {}
        elif END_KEY in passage.metadata:
            fields |= {
                "start_char_idx": passage.metadata[OFFSET_KEY],
                "end_char_idx": passage.metadata[END_KEY],
            }
        return json_to_doc({**payload, DATA_KEY: payload[DATA_KEY] | fields})
    node = TextNode(**fields)
    # Some LangChain stores give no ids, and LlamaIndex keeps only one node of each id.
    node.id_ = node.id_ or node.hash
    return node
