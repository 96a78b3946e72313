"""Wherever the words are not read, every entry point picks what the releases picked."""

import pytest

from tests.release.cases import BLENDED, UNCHANGING, Inputs
from tests.release.record import RELEASES, read

PICKS = {release: read(release, "picks.json") for release in RELEASES}


@pytest.fixture(scope="module")
def inputs():
    return Inputs()


@pytest.mark.parametrize("case", UNCHANGING)
def test_picks_by_vectors_are_as_released(case, inputs):
    released = {release: picks[case] for release, picks in PICKS.items() if case in picks}
    assert "478c284" in released
    assert dict.fromkeys(released, UNCHANGING[case](inputs)) == released


@pytest.mark.parametrize("case", BLENDED)
def test_blended_scores_are_still_taken(case, inputs):
    """These picks have changed since, so only their number is held."""
    picks = BLENDED[case](inputs)
    assert [len(set(rows)) for rows in picks] == [len(rows) for rows in PICKS["0a23cc3"][case]]
