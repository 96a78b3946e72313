"""A small index to compare on, with copies, a paraphrase, and two teams."""

from muss_rag import MUSSIndex
from tests.support import toy_embedder

PASSAGES = {
    "window": "Returns are accepted for 30 days.",
    "window-copy": "Returns are  accepted for 30 days.",
    "window-again": "For a month, returns are accepted.",
    "label": "For returns, print a label.",
    "refund": "Refunds of returns take a week.",
    "hours": "Shops open at nine.",
    "sunday": "Shops close on Sunday.",
    "cash": "Cash works in shops.",
}
RETURNS, SHOPS = "How are returns accepted?", "When do shops open?"


def shop_index(passages=PASSAGES):
    metadatas = [{"team": "web" if "return" in text.lower() else "shop"} for text in passages.values()]
    return MUSSIndex.from_texts(passages.values(), toy_embedder, metadatas, list(passages))
