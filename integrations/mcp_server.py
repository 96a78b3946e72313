"""An index as a search tool for agents, over the Model Context Protocol. Needs: pip install "mcp>=2.4"

muss index docs/ --out docs.muss
python mcp_server.py docs.muss
"""

import argparse
from typing import Annotated

from mcp.server import MCPServer
from mcp.server.mcpserver.exceptions import ToolError
from mcp.types import ToolAnnotations
from pydantic import BaseModel, Field

from muss_rag import MUSSError, MUSSIndex
from muss_rag.retrieval.places import place_of


class Passage(BaseModel):
    citation: str
    text: str


def server_for(index: MUSSIndex, about: str = "the user's documents") -> MCPServer:
    """The tool takes no filter, so an agent cannot lift one that the index has in its `defaults`."""
    server = MCPServer("muss")

    @server.tool(
        description=f"Search {about}. Give the citation of each passage that you use in your answer.",
        annotations=ToolAnnotations(read_only_hint=True, open_world_hint=False),
    )
    def search(
        query: Annotated[str, Field(pattern=r"\S", description="A question, or the words to look for.")],
        k: Annotated[int, Field(ge=1, le=20, description="The most passages to return.")] = 4,
        context: Annotated[
            int, Field(ge=0, le=5, description="How many passages before and after each one to join to it.")
        ] = 1,
    ) -> list[Passage]:
        try:
            hits = index.search(query, k, context=context)
        except MUSSError as error:
            raise ToolError(str(error)) from error
        return [Passage(citation=place_of(hit.id, hit.metadata), text=hit.text) for hit in hits]

    return server


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Serve an index over standard input and output.")
    parser.add_argument("index", help="A folder that 'muss index' made.")
    parser.add_argument("--about", default="the user's documents", help="What it holds, for the agent.")
    arguments = parser.parse_args()
    try:
        index = MUSSIndex.load(arguments.index, refresh_every=5.0)
    except MUSSError as error:
        raise SystemExit(str(error)) from None
    server_for(index, arguments.about).run()
