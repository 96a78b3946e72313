import pytest

from muss_rag.evaluation.retrieval.typos import with_typo, word_counts

COUNTS = word_counts(["Water the roses.", "Water the Hydrangeas, hydrangeas.", "Roses in a pot; água, 12345"])


def is_one_slip(right, typed):
    shorter, longer = sorted((right.lower(), typed.lower()), key=len)
    if len(shorter) < len(longer):
        return any(longer[:n] + longer[n + 1 :] == shorter for n in range(len(longer)))
    differ = [n for n in range(len(longer)) if shorter[n] != longer[n]]
    return len(differ) == 1 or (differ == [differ[0], differ[0] + 1] and sorted(shorter) == sorted(longer))


@pytest.mark.parametrize(
    ("query", "rarest"),
    [
        ("water roses and HYDRANGEAS", "HYDRANGEAS"),
        ("a pot of roses 12345", "roses"),
        ("unheard-of water", "water"),
        ("the água", "água"),
        ("unheard", "unheard"),
    ],
)
def test_one_slip_falls_in_the_rarest_word(query, rarest):
    slips = set()
    for number in range(40):
        before, after = f"{query} {number}".split(rarest)
        typed = with_typo(before + rarest + after, COUNTS)
        assert typed == with_typo(before + rarest + after, COUNTS)
        slips.add(typed.removeprefix(before).removesuffix(after))
    assert all(is_one_slip(rarest, slip) for slip in slips)
    assert {len(slip) - len(rarest) for slip in slips} == {-1, 0, 1}


def test_a_query_without_a_word_stays():
    assert with_typo("E1234 5?", COUNTS) == "E1234 5?"
