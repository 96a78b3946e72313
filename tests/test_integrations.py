"""Each recipe in integrations/, as it stands, with the built-in model."""

import asyncio
import os
import runpy
import sys
from pathlib import Path

import pytest
from mcp import Client, StdioServerParameters

from muss_rag import MUSSIndex
from tests.evaluation.qa.conftest import server  # noqa: F401  Points every AWS client at 127.0.0.1.
from tests.evaluation.qa.server import Response, converse
from tests.support import toy_embedder

pytestmark = pytest.mark.slow
MCP_SERVER = Path(__file__).parents[1] / "integrations" / "mcp_server.py"
RECIPES = sorted(set(MCP_SERVER.parent.glob("*.py")) - {MCP_SERVER})


def bedrock(request):
    """Titan embeds. Claude thinks, refuses what the real one refuses, and answers with its prompt."""
    if request.path == "/model/amazon.titan-embed-text-v2:0/invoke":
        return Response({"embedding": toy_embedder([request.body["inputText"]])[0].tolist()})
    assert request.path == "/model/us.anthropic.claude-haiku-5-5/converse"
    assert not {"temperature", "topP"} & set(request.body["inferenceConfig"])
    reply = converse({"reasoningContent": {"reasoningText": {"text": "Hm."}}}, request.prompt)
    return Response({**reply.body, "metrics": {"latencyMs": 1}})


@pytest.mark.parametrize("recipe", RECIPES, ids=lambda path: path.stem)
def test_a_recipe_finds_three_passages_and_no_repeat(recipe, server, monkeypatch, capsys):  # noqa: F811
    server.respond = bedrock
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    passages = runpy.run_path(str(recipe), run_name="__main__")["PASSAGES"]
    printed = capsys.readouterr().out
    counts = [printed.count(passage) for passage in set(passages)]
    assert sum(counts) == 3
    assert max(counts) == 1
    assert len(server.requests) == (7 if recipe.stem == "bedrock_claude" else 0)


def test_the_sdks_client_gets_cited_passages_from_the_mcp_server(tmp_path):
    texts = ["Certificates are checked by default.", "Pass verify=False.", "Shops open at nine."]
    metadatas = [{"source": "manual.pdf", "page": 3}] * 2 + [{"source": "shops.csv", "row": 7}]
    MUSSIndex.from_texts(texts, metadatas=metadatas).save(tmp_path)
    arguments = [str(MCP_SERVER), str(tmp_path), "--about", "the manual"]
    script = StdioServerParameters(command=sys.executable, args=arguments, env=dict(os.environ))

    async def converse_with_it():
        async with Client(script) as client:
            [tool] = (await client.list_tools()).tools
            assert tool.description.startswith("Search the manual.")
            for bad, cause in ({"query": "x", "k": 0}, "k"), ({"query": "x" * 200_000}, "100,000"):
                refusal = await client.call_tool("search", bad)
                assert refusal.is_error
                assert cause in refusal.content[0].text
            return await client.call_tool("search", {"query": "Are certificates checked?", "k": 3})

    answer = asyncio.run(converse_with_it())
    assert answer.structured_content["result"] == [
        {"citation": "manual.pdf, page 3", "text": f"{texts[0]}\n\n{texts[1]}"},
        {"citation": "shops.csv, row 7", "text": texts[2]},
    ]
    assert "manual.pdf, page 3" in answer.content[0].text
