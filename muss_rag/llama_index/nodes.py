"""Between LlamaIndex's nodes and an index's passages."""

from collections.abc import Iterable
from typing import Any

from llama_index.core.constants import DATA_KEY, TYPE_KEY
from llama_index.core.schema import BaseNode, MetadataMode, ObjectType, TextNode
from llama_index.core.storage.docstore.utils import json_to_doc

from muss_rag.index import Hit, Passage
from muss_rag.index.candidates.corpus import SOURCE_KEY, visible
from muss_rag.index.candidates.pool import instances


def checked_nodes(nodes: Iterable[BaseNode]) -> list[BaseNode]:
    return instances(nodes, BaseNode, "LlamaIndex nodes")


def embedded_text(node: BaseNode) -> str:
    """The text with the metadata that the node lets an embedder see."""
    return node.get_content(MetadataMode.EMBED)


def columns(nodes: list[BaseNode]) -> dict[str, Any]:
    """The arguments of `MUSSIndex.add`, but for the vectors."""
    return {
        "texts": [node.get_content(MetadataMode.NONE) for node in nodes],
        "metadatas": [
            node.metadata | {SOURCE_KEY: node.ref_doc_id} if node.ref_doc_id else node.metadata
            for node in nodes
        ],
        "ids": [node.node_id for node in nodes],
        "payloads": [_payload(node) for node in nodes],
    }


def _payload(node: BaseNode) -> dict[str, Any]:
    """The node as a docstore keeps it, less what the index holds already."""
    held = {"id_", "text", "metadata", "embedding"}
    return {TYPE_KEY: ObjectType(node.get_type()).value, DATA_KEY: node.model_dump(mode="json", exclude=held)}


def to_node(passage: Hit | Passage) -> BaseNode:
    payload = passage.payload
    if isinstance(payload, BaseNode):
        return payload
    fields: dict[str, Any] = {"id_": passage.id, "text": passage.text, "metadata": visible(passage.metadata)}
    if isinstance(payload, dict) and TYPE_KEY in payload:
        if "text_resource" in payload[DATA_KEY]:
            del fields["text"]
        return json_to_doc({**payload, DATA_KEY: payload[DATA_KEY] | fields})
    node = TextNode(**fields)
    # Some LangChain stores give no ids, and LlamaIndex keeps only one node of each id.
    node.id_ = node.id_ or node.hash
    return node
