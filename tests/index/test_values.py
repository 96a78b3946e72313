import json
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import PurePosixPath
from uuid import UUID

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from muss_rag import MUSSIndex
from muss_rag.errors import InputError
from muss_rag.index.values import decode, encode
from tests.index.corpora import contents, numbered_index
from tests.support import toy_embedder

keys = st.text(max_size=5) | st.sampled_from(["$date", "$$date", "$float", "$", '"$'])
scalars = st.none() | st.booleans() | st.integers() | st.floats() | keys | st.dates() | st.times()
values = st.recursive(
    scalars | st.datetimes(timezones=st.none() | st.just(UTC)).map(lambda moment: moment.replace(fold=0)),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(keys, inner, max_size=3),
    max_leaves=8,
)


@given(values)
def test_values_come_back_as_they_were_from_strict_json(value):
    text = encode(value, "value")
    json.loads(text, parse_constant=pytest.fail)
    assert repr(decode(text)) == repr(value).replace(", fold=1", "")


def test_conversions_are_the_same_before_and_after_a_save(tmp_path):
    pairs = [
        (np.int64(3), 3),
        (np.float32(0.5), 0.5),
        (np.float64("-inf"), float("-inf")),
        (np.True_, True),
        (np.str_("a"), "a"),
        (np.arange(4).reshape(2, 2), [[0, 1], [2, 3]]),
        (np.array(7), 7),
        (np.datetime64("2020-01-02"), date(2020, 1, 2)),
        (np.array(["2020-01-02T03:04"], "datetime64[ns]"), [datetime(2020, 1, 2, 3, 4)]),
        (np.datetime64("NaT", "ns"), None),
        (pd.Timestamp("2020-01-02 03:04"), datetime(2020, 1, 2, 3, 4)),
        (pd.NaT, None),
        ((1, (time(9, 30),)), [1, [time(9, 30)]]),
        (PurePosixPath("a/b"), "a/b"),
        (UUID(int=1), "00000000-0000-0000-0000-000000000001"),
        ({"$date": "as a database exports it"}, {"$date": "as a database exports it"}),
        ("undecodable \udcff name", "undecodable \udcff name"),
        (10**30, 10**30),
    ]
    given_values, expected = map(list, zip(*pairs, strict=True))
    index = MUSSIndex.from_texts(["a"], toy_embedder, [{"v": given_values}], payloads=[given_values])
    index.save(tmp_path)
    for one in index, MUSSIndex.load(tmp_path, toy_embedder):
        [hit] = one.search("a")
        assert repr(hit.metadata["v"]) == repr(hit.payload) == repr(expected)


def nested(depth):
    return [nested(depth - 1)] if depth else 0


def circular():
    value = []
    value.append(value)
    return value


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (object, "type object"),
        (lambda: {1, 2}, "type set"),
        (lambda: b"raw", "type bytes"),
        (lambda: Decimal("1.1"), "type Decimal"),
        (lambda: np.complex64(1j), "type complex64"),
        (lambda: {1: "a"}, "Keys must be strings"),
        (lambda: 10**5000, "digits"),
        (lambda: nested(101), "100 deep"),
        (circular, "contains itself"),
        (lambda: "x" * 10_000_001, "limit"),
    ],
)
def test_what_cannot_be_stored_is_refused_at_add(make, message):
    index = numbered_index(5)
    before = contents(index)
    with pytest.raises(InputError, match=rf"metadatas\[1\].*{message}"):
        index.add(["a", "b"], [{}, {"key": make()}], ["p0", "p1"])
    with pytest.raises(InputError, match=rf"payloads\[0\].*{message}"):
        index.add(["a"], payloads=[make()])
    assert contents(index) == before


def test_the_deepest_value_can_be_stored_and_filtered():
    index = MUSSIndex.from_texts(["a"], toy_embedder, [{"v": nested(99)}], ["deep"])
    assert index.get(index.ids({"v": nested(99)}))[0].metadata == {"v": nested(99)}


def test_stored_metadata_is_shared_with_nobody():
    metadata = {"tags": ["a"]}
    index = MUSSIndex.from_texts(["a"], toy_embedder, [metadata])
    metadata["tags"].append("by the caller")
    index.search("a")[0].metadata["tags"].append("through a hit")
    assert index.search("a")[0].metadata == {"tags": ["a"]}
