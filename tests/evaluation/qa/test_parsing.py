import pytest

from muss_rag.evaluation.qa.parsing import parse_reply
from muss_rag.evaluation.qa.questions import Question

QUESTION = Question("What cuts pipe?", ("a saw", "A pipe cutter", "E. coli", "vitamin B"), "B")


@pytest.mark.parametrize(
    "reply",
    [
        *("B", "b", " B\n", "B)", "B.", "(B)", "[B]", "**B**", "**B)**", "`B`", '"B"', "$\\boxed{B}$"),
        *("B) A pipe cutter", "B. A pipe cutter", "B - it is made for it", "**B) A pipe cutter**"),
        *("The answer is B", "The answer is B.", "the answer is (b)", "Answer: B", "**Answer:** B"),
        *("The correct answer is:\n\n**B) A pipe cutter**", "The answer is B because a saw is slow."),
        *("The answer is B, not A.", "Option B", "B is correct", "<answer>B</answer>"),
        *("A pipe cutter", "a pipe cutter.", "The answer is a pipe cutter", "The answer is A pipe cutter."),
        *("A cutter is best, so the answer is B", "A clean cut needs **B**.", "I would pick option B."),
        *("B\n\nA) is too slow.", "B) A pipe cutter\n\nThe others:\nA) too slow\nC) a germ"),
        *("A clean cut needs a cutter.\n\nB", "The answer is A. No, wait: the answer is B."),
        "<think>The answer is A</think>B",
        "The answer is B as it is made for it",
        *("Answer: B\n\nThe wrong answer is C", "B) A pipe cutter\n\nAn incorrect answer would be A."),
    ],
)
def test_an_answer_is_found(reply):
    assert parse_reply(reply, QUESTION) == "B"


@pytest.mark.parametrize(
    ("reply", "letter"),
    [
        *((reply, "A") for reply in ("A", "a", "A)", "The answer is A", "The answer is A because it cuts")),
        ("E. coli", "C"),
        ("Vitamin B", "D"),
    ],
)
def test_a_letter_is_told_from_a_word(reply, letter):
    assert parse_reply(reply, QUESTION) == letter


@pytest.mark.parametrize(
    "reply",
    [
        *("", "  ", "E", "Z)", "I don't know", "None of these", "Both", "Because"),
        *("A grinder would do.", "A good question!", "The answer is a matter of taste", "Answer: A grinder"),
        *("A or B", "A, B", "A/B", "The answer is B or C.", "A) or B)", "**A** and **B**"),
        *("It is not (A).", "Option A is wrong, since", "A) is incorrect", "The answer is not B"),
        *("A) a saw\nB) A pipe cutter", "<think>The answer is B", "C++", "D-Bus", "A.I. cannot say"),
    ],
)
def test_no_answer_is_guessed(reply):
    assert parse_reply(reply, QUESTION) is None


def test_the_pronoun_is_not_the_ninth_choice():
    many = Question("Which?", tuple(f"thing {n}" for n in range(10)), "I")
    assert [parse_reply(reply, many) for reply in ("I", "I think so", "Answer: I am unsure")] == [
        "I",
        None,
        None,
    ]
