"""The real boto3 client, driven from the command line."""

import json
import signal
import subprocess
import sys
import threading
from collections import Counter
from dataclasses import replace
from functools import partial

import pytest

from muss_rag.evaluation.qa import paper
from tests.evaluation.qa.server import Response, animal_in, aws_error, converse, reader
from tests.support import MUSS

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("no_backoff", "no_plot")]
THROTTLED = aws_error(429, "ThrottlingException")


@pytest.fixture
def bedrock(eval_qa, exam):
    return partial(eval_qa, exam, "--llm", "bedrock", "--methods", "none")


def test_right_answers_are_scored_right_and_paid_for_once(bedrock, server, results, out):
    run = bedrock("--methods", "none,top_k,muss", "--seeds", 2, "-k", 1)

    assert run.returncode == 0, run.stderr
    assert {name: row["accuracy"] for name, row in results().items()} == {"none": 0.25, "top_k": 1, "muss": 1}
    # With k = 1 MUSS picks what top-k does, at both seeds.
    assert len(server.prompts) == len(set(server.prompts)) == 16
    for text in (run.stdout, (out / "report.html").read_text()):
        assert "16 calls used 1,600 input and 32 output tokens" in text
        assert f"{paper.MODEL}, has been retired" in text

    assert "0 calls used 0 input" in bedrock("--methods", "none,top_k", "-k", 1).stdout
    assert len(server.requests) == 16
    assert results()["top_k"]["accuracy"] == 1


@pytest.mark.parametrize(
    ("model", "inference"),
    [
        (None, {"maxTokens": 4096}),
        ("us.anthropic.claude-haiku-4-5-20251001-v1:0", {"maxTokens": 256, "temperature": 0}),
        ("us.anthropic.claude-sonnet-4-5-20250929-v1:0", {"maxTokens": 4096, "temperature": 0}),
        ("us.amazon.nova-lite-v1:0", {"maxTokens": 4096, "temperature": 0}),
        ("us.meta.llama3-3-70b-instruct-v1:0", {"maxTokens": 4096, "temperature": 0}),
    ],
)
def test_a_model_is_sent_only_what_it_accepts(bedrock, server, model, inference):
    bedrock("--limit", 1, *(["--model", model] if model else []))

    (request,) = server.requests
    assert request.path == f"/model/{model or 'us.anthropic.claude-haiku-5-5'}/converse"
    assert request.body == {
        "messages": [{"role": "user", "content": [{"text": request.prompt}]}],
        "inferenceConfig": inference,
    }


def test_another_model_or_setting_is_asked_afresh(bedrock, server):
    for options in ([], ["--model", "other"], ["--max-tokens", 9], ["--region", "us-west-2"]):
        bedrock("--limit", 1, *options)
    assert len(server.requests) == 3


def test_profile_and_region_sign_the_request(bedrock, server, tmp_path):
    (tmp_path / "aws-credentials").write_text("[lab]\naws_access_key_id = LAB\naws_secret_access_key = x\n")
    bedrock("--limit", 1, "--profile", "lab", "--region", "eu-west-3")
    signature = server.requests[0].headers["Authorization"]
    assert "Credential=LAB/" in signature
    assert "/eu-west-3/bedrock/" in signature


@pytest.mark.parametrize("source", ["flag", "AWS_REGION", "AWS_DEFAULT_REGION", "config"])
def test_outside_the_us_the_default_model_is_the_global_profile(
    bedrock, server, monkeypatch, tmp_path, source
):
    if source.startswith("AWS"):
        monkeypatch.setenv(source, "eu-west-3")
    elif source == "config":
        (tmp_path / "aws-config").write_text("[default]\nregion = eu-west-3\n")
    options = ["--limit", 1, *["--region", "eu-west-3"] * (source == "flag")]
    assert "1 calls to global.anthropic.claude-haiku-5-5" in bedrock(*options, "--dry-run").stdout
    bedrock(*options)
    (request,) = server.requests
    assert request.path == "/model/global.anthropic.claude-haiku-5-5/converse"
    assert "/eu-west-3/bedrock/" in request.headers["Authorization"]


def test_govcloud_has_a_profile_of_its_own(bedrock, server):
    bedrock("--limit", 1, "--region", "us-gov-west-1")
    assert server.requests[0].path == "/model/us-gov.anthropic.claude-haiku-5-5/converse"


@pytest.mark.parametrize(
    ("region", "given", "right"),
    [
        ("ap-south-1", "us", "global"),
        ("us-gov-west-1", "us", "us-gov"),
        ("us-gov-east-1", "global", "us-gov"),
        ("us-east-1", "us-gov", "us"),
    ],
)
def test_a_profile_of_other_regions_is_pointed_to_the_right_one(bedrock, server, region, given, right):
    server.respond = lambda request: aws_error(400, "ValidationException", "The model identifier is invalid.")
    run = bedrock("--region", region, "--model", f"{given}.anthropic.other")
    assert f"pass --model {right}.anthropic.other" in run.stderr


def test_an_api_key_counts_as_credentials(bedrock, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.setenv("AWS_BEARER_TOKEN_BEDROCK", "dummy")
    # botocore may refuse to send a key without TLS, so only the search for credentials is tested.
    assert "No AWS credentials" not in bedrock("--limit", 1).stderr


def test_thinking_is_skipped_and_text_blocks_are_joined(bedrock, server, results):
    thought = {"reasoningContent": {"reasoningText": {"text": "The answer is D", "signature": "x"}}}
    server.respond = lambda request: converse(thought, "The answer ", "is A")
    bedrock("--limit", 1)
    assert (results()["none"]["accuracy"], results()["none"]["strict_accuracy"]) == (1, 0)


@pytest.mark.parametrize(
    "fault",
    [
        THROTTLED,
        aws_error(429, "ModelNotReadyException"),
        aws_error(408, "ModelTimeoutException"),
        aws_error(424, "ModelErrorException"),
        aws_error(503, "ServiceUnavailableException"),
        Response(b"<html>Bad gateway</html>", 502),
        Response({}),
        Response([1]),
        Response(b'{"output": {"mess'),
        Response(b'{"output": {"mess', headers={"Content-Length": 500}),
        None,
    ],
    ids=str,
)
def test_a_passing_fault_is_retried(bedrock, server, results, fault):
    server.respond = lambda request: fault if len(server.requests) <= 2 else converse("A")
    assert bedrock("--limit", 1).returncode == 0
    assert (len(server.requests), results()["none"]["accuracy"]) == (3, 1)


def test_a_server_that_stays_silent_is_retried(bedrock, server, results):
    server.respond = lambda request: server.hang() if len(server.requests) == 1 else converse("A")
    # On a busy machine a later attempt may time out too, hence the many retries.
    assert bedrock("--limit", 1, "--timeout", 0.5, "--retries", 200).returncode == 0
    assert results()["none"]["accuracy"] == 1


def test_retries_wait_longer_and_longer(bedrock, server, waits):
    server.respond = lambda request: THROTTLED
    bedrock("--limit", 1)
    assert waits == [1, 2, 4, 8, 16, 30, 30]


def test_a_retry_waits_as_long_as_bedrock_asks(bedrock, server, waits):
    server.respond = lambda request: replace(THROTTLED, headers={**THROTTLED.headers, "Retry-After": 9})
    bedrock("--limit", 1, "--retries", 1)
    assert waits == [9]


@pytest.mark.parametrize("fault", [THROTTLED, aws_error(400, "ValidationException", "Input is too long.")])
def test_a_failed_call_is_neither_scored_nor_cached(bedrock, server, results, out, fault):
    healthy = server.respond
    server.respond = lambda request: fault if "The gecko sleeps" in request.prompt else healthy(request)
    run = bedrock("--methods", "none,top_k", "-k", 1, "--retries", 1)

    assert run.returncode == 1
    assert "1 of 8 questions lack a reply" in run.stderr
    assert "1 of 8 questions lack a reply" in (out / "report.html").read_text()
    assert [(row["questions"], row["left_out"]) for row in results().values()] == [(7, 1), (7, 1)]
    assert (results()["top_k"]["accuracy"], results()["top_k"]["unparsed"]) == (1, 0)

    server.respond, server.requests = healthy, []
    assert bedrock("--methods", "none,top_k", "-k", 1).returncode == 0
    assert set(map(animal_in, server.prompts)) == {"gecko"}
    assert (results()["top_k"]["questions"], results()["top_k"]["accuracy"]) == (8, 1)


def test_a_run_in_which_every_call_fails_gives_up(bedrock, server, out):
    server.respond = lambda request: THROTTLED
    run = bedrock("--retries", 0, "--concurrency", 1)
    assert (run.returncode, len(server.requests)) == (1, 5)
    assert "ThrottlingException" in run.stderr
    assert not (out / "results.json").exists()


def test_empty_and_truncated_replies_stay_in_the_denominator(bedrock, server, results):
    sent = {
        "otter": converse("A"),
        "heron": converse(),
        "badger": converse("A barn is where", stop="max_tokens"),
        "gecko": converse(stop="guardrail_intervened"),
        "walrus": converse("**A**"),
    }
    server.respond = lambda request: sent[animal_in(request.prompt)]
    run = bedrock("--limit", 5)

    row = results()["none"]
    assert (row["questions"], row["unparsed"], row["accuracy"]) == (5, 3, 0.4)
    assert row["strict_accuracy"] == pytest.approx(1 / 3, abs=1e-5)
    assert "ended with max_tokens before they gave an answer. Raise --max-tokens." in run.stdout
    assert "ended with guardrail_intervened" in run.stdout


@pytest.mark.parametrize(
    ("refusal", "cure"),
    [
        (aws_error(403, "AccessDeniedException"), "bedrock:InvokeModel"),
        (aws_error(403, "AccessDeniedException"), "aws-marketplace:Subscribe"),
        (
            aws_error(404, "ResourceNotFoundException", "Model use case details have not been submitted."),
            "submit Anthropic's use case form",
        ),
        (aws_error(403, "ExpiredTokenException"), "aws sso login"),
        (aws_error(404, "ResourceNotFoundException"), "such as us.anthropic.claude-haiku-5-5"),
        (aws_error(400, "ValidationException", "The model identifier is invalid."), "Check --model"),
    ],
)
@pytest.mark.parametrize("methods", ["none,top_k", "top_k"])
def test_a_refusal_stops_the_run_at_once(bedrock, server, out, refusal, cure, methods):
    server.respond = lambda request: refusal
    run = bedrock("--model", paper.MODEL, "--methods", methods)
    assert (run.returncode, len(server.requests), run.stdout) == (1, 1, "")
    assert cure in run.stderr
    assert len(run.stderr.splitlines()) == 1
    assert not (out / "results.json").exists()


def test_access_lost_midway_stops_every_thread(bedrock, server):
    denied = aws_error(403, "AccessDeniedException")
    server.respond = lambda request: converse("A") if len(server.requests) == 1 else denied
    assert "bedrock:InvokeModel" in bedrock("--concurrency", 2).stderr
    assert len(server.requests) <= 3


@pytest.mark.parametrize(("options", "cause"), [([], "No AWS credentials"), (["--profile", "lab"], "(lab)")])
def test_missing_credentials_are_named(bedrock, server, monkeypatch, options, cause):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    run = bedrock(*options)
    assert (run.returncode, server.requests) == (1, [])
    assert cause in run.stderr
    assert "aws configure" in run.stderr


def test_an_endpoint_that_is_down_is_named(bedrock, server):
    server.shutdown()
    server.server_close()
    assert "Bedrock cannot be reached" in bedrock().stderr


def test_calls_overlap_up_to_the_bound(bedrock, server):
    together, seats, overfull = threading.Barrier(3), threading.Semaphore(3), []

    def respond(request):
        if len(server.requests) > 1:
            overfull.append(not seats.acquire(blocking=False))
            together.wait(60)
            seats.release()
        return converse("A")

    server.respond = respond
    assert bedrock("--limit", 7, "--concurrency", 3, "--retries", 0).returncode == 0
    assert overfull == [False] * 6


def test_a_dry_run_counts_the_calls_that_a_run_makes(bedrock, server, monkeypatch, out):
    options = ["--methods", "none,top_k,random,muss", "--seeds", 2]
    with monkeypatch.context() as signed_out:
        signed_out.delenv("AWS_ACCESS_KEY_ID")
        estimate = bedrock(*options, "--dry-run").stdout
    assert (server.requests, out.exists()) == ([], False)

    bedrock(*options)
    tokens = sum(len(prompt) // 4 for prompt in server.prompts)
    assert estimate.startswith(f"{len(server.requests)} calls")
    assert f"about {tokens:,} input tokens" in estimate
    assert bedrock(*options, "--dry-run").stdout.startswith("0 calls")


def test_max_calls_is_spent_on_whole_questions(bedrock, server, results):
    run = bedrock("--methods", "none,top_k", "--max-calls", 7)
    assert (run.returncode, len(server.requests), results()["top_k"]["questions"]) == (1, 7, 3)
    assert "--max-calls was reached" in run.stderr

    assert bedrock("--methods", "none,top_k", "--max-calls", 9).returncode == 0
    assert (len(set(server.prompts)), results()["top_k"]["questions"]) == (16, 8)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_resumes_without_repeating_a_finished_call(bedrock, server, exam, out, stop):
    stuck = threading.Event()

    def respond(request):
        if len(server.requests) == 4:
            stuck.set()
            server.hang()
        return converse(reader(request.prompt))

    server.respond = respond
    command = [MUSS, "eval", "qa", exam, "--llm", "bedrock", "--methods", "none", "--concurrency", "1"]
    with subprocess.Popen([*command, "--out", out]) as process:
        reached = stuck.wait(120)
        process.send_signal(signal.Signals[stop])
        server.released.set()
    assert reached
    assert process.returncode == {"SIGKILL": -9, "SIGINT": 130}[stop]

    assert bedrock().returncode == 0
    # An interrupt lets the call under way finish. A kill loses it, and nothing else.
    repeated = [animal_in(prompt) for prompt, count in Counter(server.prompts).items() if count > 1]
    assert repeated == (["gecko"] if stop == "SIGKILL" else [])
    assert json.loads((out / "results.json").read_text())[0]["questions"] == 8


def test_an_endpoint_without_a_scheme_is_named(bedrock, server, monkeypatch):
    monkeypatch.delenv("AWS_ENDPOINT_URL_BEDROCK_RUNTIME", raising=False)
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.url.removeprefix("http://"))
    assert "Check AWS_ENDPOINT_URL" in bedrock().stderr
