"""Amazon Bedrock's Converse API, through boto3 and its ordinary credential chain."""

import os
import re
from contextlib import suppress
from typing import Any

from muss_rag.errors import ModelError, require
from muss_rag.evaluation.qa import paper
from muss_rag.evaluation.qa.models.base import CallFailed, RemoteModel, Reply, TryAgain

_CURRENT_HAIKU = "anthropic.claude-haiku-5-5"

# These answer without thinking. Later models think first, which takes room.
_PLAIN_MODELS = ("claude-3", "claude-haiku-4-5")
# These sample unless they are sent a temperature of 0. Later Claude models reject one.
_TAKES_TEMPERATURE = re.compile(r"claude-3|claude-[a-z]+-4-([15]\b|2025)|amazon\.nova|meta\.llama")
_PASSING_STATUSES = {408, 424, 429}
_PASSING_CODES = {"ThrottlingException", "ModelNotReadyException", "ModelTimeoutException"}
_BAD_CREDENTIALS = {"UnrecognizedClientException", "ExpiredTokenException", "InvalidSignatureException"}
_SIGN_IN = (
    "Run `aws configure` or `aws sso login`, name a profile with --profile, or set AWS_ACCESS_KEY_ID and "
    "AWS_SECRET_ACCESS_KEY. A local model needs no account."
)


class BedrockModel(RemoteModel):
    def __init__(
        self,
        model: str | None = None,
        region: str | None = None,
        profile: str | None = None,
        max_tokens: int | None = None,
        **pacing: Any,
    ) -> None:
        super().__init__(**pacing)
        self._region, self._profile = region or _usual_region(profile), profile
        # The prefix of the inference profiles that serve this region. GovCloud is served by its own alone.
        self._prefix = next(
            (name for name in ("us-gov", "us") if self._region.startswith(f"{name}-")), "global"
        )
        self._current_haiku = f"{self._prefix}.{_CURRENT_HAIKU}"
        self.name = model = model or self._current_haiku
        plain = any(family in model for family in _PLAIN_MODELS)
        self.max_tokens = max_tokens or (256 if plain else 4096)
        self._inference = {"maxTokens": self.max_tokens}
        if _TAKES_TEMPERATURE.search(model):
            self._inference["temperature"] = 0
        self.identity = {"llm": "bedrock", "model": model, **self._inference}
        if model != paper.MODEL:
            self.remark = f"The paper's model, {paper.MODEL}, has been retired: this run used another."

    def connect(self) -> None:
        boto3 = require("boto3", "eval")
        from botocore.config import Config
        from botocore.exceptions import BotoCoreError

        config = Config(
            # botocore would not retry a model's time-out, so every retry is left to the caller.
            retries={"mode": "standard", "total_max_attempts": 1},
            connect_timeout=min(self.timeout, 10),
            read_timeout=self.timeout,
            max_pool_connections=self.concurrency,
        )
        try:
            session = boto3.Session(profile_name=self._profile)
            self._client = session.client("bedrock-runtime", region_name=self._region, config=config)
            signed_in = os.environ.get("AWS_BEARER_TOKEN_BEDROCK") or session.get_credentials()
        except BotoCoreError as error:
            raise ModelError(f"Bedrock cannot be called: {error}. Check --region. {_SIGN_IN}") from error
        except ValueError as error:
            raise ModelError(
                f"Bedrock cannot be called: {error}. Check AWS_ENDPOINT_URL and your other AWS settings."
            ) from error
        if not signed_in:
            raise ModelError(f"No AWS credentials were found. {_SIGN_IN}")

    def request(self, prompt: str) -> Reply:
        from botocore import exceptions, parsers

        try:
            response = self._client.converse(
                modelId=self.name,
                messages=[{"role": "user", "content": [{"text": prompt}]}],
                inferenceConfig=self._inference,
            )
        except exceptions.ClientError as error:
            raise self._explain(error.response) from error
        except (
            exceptions.HTTPClientError,
            exceptions.ConnectTimeoutError,
            parsers.ResponseParserError,
            AttributeError,  # how botocore's parser fails on JSON of the wrong shape
        ) as error:
            raise TryAgain(f"Bedrock sent no whole response: {error}") from error
        except exceptions.ConnectionError as error:
            raise ModelError(
                f"Bedrock cannot be reached: {error}. Check the network and --region."
            ) from error
        except exceptions.BotoCoreError as error:
            raise ModelError(f"Bedrock cannot be called: {error}. {_SIGN_IN}") from error
        return _read_response(response)

    def _explain(self, response: dict[str, Any]) -> ModelError:
        code, message = response["Error"].get("Code"), response["Error"].get("Message") or ""
        status = response["ResponseMetadata"]["HTTPStatusCode"]
        cause = f"Bedrock answered {code} for {self.name} in {self._region}: {message.rstrip('.')}."
        prefix, _, bare = self.name.partition(".")
        is_foreign = prefix in ("us", "us-gov") or (prefix == "global" and self._prefix == "us-gov")
        if code in _PASSING_CODES or status in _PASSING_STATUSES or status >= 500:
            return TryAgain(cause, response["ResponseMetadata"].get("HTTPHeaders", {}).get("retry-after"))
        if "too long" in message:
            return CallFailed(cause)
        if code in _BAD_CREDENTIALS:
            cure = f"The credentials are wrong or have expired. {_SIGN_IN}"
        elif "use case details" in message:
            cure = (
                "An account needs this once: open an Anthropic model in the Bedrock console's model catalog, "
                "submit Anthropic's use case form, and run the command again a few minutes later."
            )
        elif status == 403:
            cure = (
                "Allow bedrock:InvokeModel on this model for your identity, and aws-marketplace:Subscribe "
                "for the account's first call to it. Or choose another --model, --region or --profile."
            )
        elif is_foreign and prefix != self._prefix and self.name != paper.MODEL:
            cure = (
                f"An id that starts with {prefix}. does not serve {self._region}: pass --model "
                f"{self._prefix}.{bare}, or another --region."
            )
        elif status == 404:
            example = "" if self.name == self._current_haiku else f", such as {self._current_haiku}"
            cure = f"The model is retired or not offered in this region: choose another --model{example}."
        else:
            cure = "Check --model, --region and --max-tokens."
        return ModelError(f"{cause} {cure}")


def _usual_region(profile: str | None) -> str:
    """The user's own region, as the AWS command line finds it. This reads files and calls nothing."""
    boto3 = require("boto3", "eval")
    from botocore.exceptions import BotoCoreError

    region = os.environ.get("AWS_REGION")
    with suppress(BotoCoreError):  # `connect` reports a profile that does not exist.
        region = region or boto3.Session(profile_name=profile).region_name
    return region or "us-east-1"


def _read_response(response: dict[str, Any]) -> Reply:
    blocks = response.get("output", {}).get("message", {}).get("content")
    reason = response.get("stopReason", "")
    stopped = "" if reason in ("end_turn", "stop_sequence") else reason
    if blocks is None and not stopped:  # botocore lets a 200 with any body through
        raise TryAgain("Bedrock's response holds no message.")
    usage = response.get("usage", {})
    text = "".join(block.get("text", "") for block in blocks or [])
    return Reply(text, usage.get("inputTokens", 0), usage.get("outputTokens", 0), stopped)
