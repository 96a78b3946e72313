"""Queries as people type them, with the default embedder, alone and among unrelated passages."""

import re

import pytest

from eval.cases import BACKGROUND
from muss_rag import MUSSIndex
from muss_rag.embedding import resolve_embedder
from tests.retrieval import ways

pytestmark = pytest.mark.slow

_vectors = {}


def model(texts):
    """The default embedder, asked once for each text."""
    if new := [text for text in dict.fromkeys(texts) if text not in _vectors]:
        _vectors.update(zip(new, resolve_embedder(None).embed_passages(new), strict=True))
    return [_vectors[text] for text in texts]


@pytest.fixture(params=[0, 200], ids=["alone", "among others"])
def unrelated(request):
    return BACKGROUND[: request.param]


@pytest.fixture(params=[ways.index, ways.live_store, ways.compressor], ids=["index", "store", "list"])
def over(request, unrelated):
    """`over(passages)` gives a search of them, whose hits are their places."""
    return lambda passages: request.param([*passages, *unrelated], model)


INSTRUMENTS = [
    "Hardingfele\nThe hardingfele is a fiddle with eight strings. It comes from Norway.",
    "Norway\nNorway is a kingdom of fjords. Its highest summit is Galdhøpiggen.",
    "Duduk\nThe duduk is a reed pipe of apricot wood. It comes from Armenia.",
    "Armenia\nArmenia is a landlocked republic. Its highest summit is Aragats.",
    "Olympus\nThe mountain Olympus is the highest in Greece, the country where the bouzouki is played.",
    "Fuji\nThe mountain Fuji is the highest in Japan, the country where the koto is played.",
    "Teide\nThe mountain Teide is the highest in the country of Spain.",
    "Triglav\nThe mountain Triglav is the highest in the country of Slovenia.",
]
TWO_HOPS = "Which mountain is the highest in the country where the Hardingfele is played?"


def test_letter_case_changes_no_hit(over):
    search = over(INSTRUMENTS)
    hits = search(TWO_HOPS, k=4)
    assert {0, 1} <= set(hits)
    for retyped in str.lower, str.upper, str.title:
        assert search(retyped(TWO_HOPS), k=4) == hits


CLEANING = [
    "Clarinets should be swabbed dry after every rehearsal.",
    *(
        f"Suggested cleaning routine for {other}: once a month."
        for other in ("trumpets", "violins", "flutes", "trombones")
    ),
]


@pytest.mark.parametrize("typed", ["clarinets", "clarinetts"])
def test_the_subject_beats_the_wording_even_with_a_slip(over, typed):
    assert over(CLEANING)(f"suggested cleaning routine for {typed}", k=4)[0] == 0


def test_a_slip_that_misleads_the_embedder_costs_nothing_in_an_index_and_a_place_at_most_elsewhere(unrelated):
    query, passages = "suggested cleaning routine for clarnets", [*CLEANING, *unrelated]
    assert ways.index(passages, model)(query, k=4)[0] == 0
    for way in ways.live_store, ways.compressor:  # There the vector is that of the slip.
        assert 0 in way(passages, model)(query, k=4)[:2]


def test_a_paraphrase_about_the_subject_beats_the_same_words_about_another(over):
    weights = {"badger": 11, "beaver": 20, "lynx": 18, "marten": 2}
    echoes = [f"The body weight of the {animal} is {n} kilograms." for animal, n in weights.items()]
    search = over(["A grown wolverine tips the scales at some thirty pounds.", *echoes])
    assert search("body weight of the wolverine", k=4)[0] == 0


@pytest.mark.parametrize(
    ("query", "rule", "stray"),
    [
        (
            "Who must be told about a gift of 1800 francs?",
            "Presents worth more than a hundred francs are reported to the compliance officer.",
            "The ski lift must not carry over 1800 people an hour.",
        ),
        (
            "Who has to authorise a loan of 8000 pounds?",
            "Lending above five thousand needs the branch manager's consent.",
            "The generator has to be overhauled every 8000 hours.",
        ),
    ],
)
def test_a_number_that_is_only_an_example_fetches_no_stray_passage(over, query, rule, stray):
    assert over([rule, stray])(query, k=4)[0] == 0


@pytest.mark.parametrize(
    ("query", "answer", "echo"),
    [
        (
            "Was ist mit der Bestellung?",
            "Bestellungen werden freitags verschickt.",
            "Was ist mit der Tür, wenn sie klemmt?",
        ),
        (
            "Hvad er der med regningen?",
            "Regninger betales hver måned.",
            "Hvad er der med døren, når den binder?",
        ),
        (
            "Qu'en est-il de la commande ?",
            "Les commandes partent le vendredi.",
            "Qu'en est-il de la porte, si elle coince ?",
        ),
    ],
)
def test_the_common_words_of_another_language_drive_no_pick(over, query, answer, echo):
    assert over([answer, echo])(query, k=4)[0] == 0


def test_the_common_words_of_another_language_stand_in_no_reason(unrelated):
    passages = [
        "Die Kaution und die Nebenkosten stehen im Mietvertrag.",
        "Der Keller und der Dachboden gehören zur Wohnung.",
        "Die Treppe und der Hof werden samstags gefegt.",
        "Hunde und Katzen sind in der Wohnung erlaubt.",
    ]
    index = MUSSIndex.from_texts([*passages, *unrelated], embedder=model)
    reasons = " ".join(
        pick.reason for pick in index.explain("Wo stehen die Kaution und der Keller?", k=4).picks
    )
    words = set(re.findall(r"\w+", reasons.lower()))
    assert {"kaution", "keller"} <= words
    assert not {"und", "der", "die"} & words


def test_one_short_body_under_several_subjects_is_several_facts(over):
    extras = {"Kyoto Inn": "sauna", "Hotel Bellevue": "sauna", "The Old Mill": "sauna"}
    extras |= {"Station Lodge": "bar", "Casa Verde": "garage", "Pension Adler": "playground"}
    search = over([f"## {hotel}\nOffers a {extra}." for hotel, extra in extras.items()])
    assert sorted(search("Which hotels offer a sauna?", k=4)[:3]) == [0, 1, 2]


PARAGRAPH = (
    "Visitors sign the book at the gate and wear a yellow vest at all times. They stay with their host, "
    "keep to the marked walkways, and hand the vest back when they leave the site."
)


@pytest.mark.parametrize(
    "labels",
    [
        [f"file_path: /{folder}/visitors.txt\n" for folder in ("site", "old/2019", "mail", "copy of site")],
        ["## Foundry", "## Paint shop", "## Loading dock", "## Boiler house"],
    ],
    ids=["paths", "headings"],
)
def test_one_file_or_one_long_paragraph_is_one_hit_wherever_it_stands(over, labels):
    others = [
        "Visitors park by the fence.",
        "Visitors may not take photographs.",
        "No visitors come at night.",
    ]
    search = over([*(f"{label}\n{PARAGRAPH}" for label in labels), *others])
    assert sum(place < 4 for place in search("What are the rules for visitors?", k=4)) == 1


@pytest.mark.parametrize(
    ("aside", "stray"),
    [
        ("Caution is needed, as the water is hot.", "Caution\nThe car park is icy in winter."),
        ("We did ours on Thursday.", "Thursday\nThe book club reads a Russian novel."),
    ],
)
def test_a_common_word_is_no_link_to_the_passage_that_it_heads(over, aside, stray):
    steps = [
        f"Descaling\nTo descale the kettle, boil vinegar and water in it. {aside}",
        "Descaling\nLeave the kettle to stand for an hour, until the scale has dissolved.",
        "Descaling\nRinse the kettle twice after descaling.",
    ]
    assert sorted(over([*steps, stray])("how do i descale the kettle", k=3)) == [0, 1, 2]


def test_each_half_of_a_double_question_gets_a_hit(over):
    printing = [
        "To print labels, open the Labels tab and press Print.",
        "Labels can be printed on sheets or on rolls.",
        "Printing labels needs the label printer's driver.",
        "You can print labels for many orders at once.",
        "Print a test label first, to check the margins.",
        "Printed labels show the address and a barcode.",
    ]
    pins = ["Forgotten PINs are replaced at the help desk.", "A PIN has six digits."]
    hits = set(over([*printing, *pins])("how do i print labels and how do i change my pin?", k=4))
    assert hits & set(range(6))
    assert hits & {6, 7}


def test_a_flag_is_found_in_a_long_list(over):
    flags = ["quiet", "jobs", "output", "force", "color", "no-follow", "depth", "exclude", "timeout", "watch"]
    flags += ["config", "strict", "no-cache", "no-color", "include", "format", "limit", "sort", "help"]
    listing = "\n".join(f"--{flag}  an option of the command, described in the manual" for flag in flags)
    objects = ["the guide", "the steps", "us online", "the link", "the signs", "the rules", "up soon", "suit"]
    assert 0 in over([listing, *(f"Please follow {each}." for each in objects)])("--no-follow", k=4)


def test_the_last_part_of_a_dotted_name_is_found_in_a_long_list(over):
    members = ["width", "height", "open", "close", "paint", "is_visible", "move", "resize", "title", "focus"]
    listing = "\n".join(
        f"pane.{member}: a member of the class, described in the manual" for member in members
    )
    things = ["moon", "stain", "tower", "scar", "coast", "sign", "crack", "path"]
    assert 0 in over([listing, *(f"The {thing} is visible." for thing in things)])("is_visible", k=4)


@pytest.mark.parametrize("name", ["extendRentalPeriod", "ExtendRentalPeriod", "extend_rental_period"])
def test_an_identifier_is_found_by_its_words(over, name):
    comments = [
        "// The rental is charged by the day.",
        "// Extend this class to add a vehicle.",
        "// The grace period is one hour.",
        "// A rental can extend over a weekend.",
        "// Each period has its own tariff.",
    ]
    assert over([f"function {name}(id)", *comments])("extend rental period", k=4)[0] == 0


def test_a_code_is_found_without_its_hyphen_and_by_its_number(over):
    numbers = range(2107, 4400, 197)
    tools = ["a torque wrench", "the kitchen scales", "a pressure gauge", "a micrometer", "two pipettes"]
    text = "Certificate ZAU-{} was issued for {}, which the laboratory found to be within tolerance."
    search = over([text.format(number, tools[number % 5]) for number in numbers])
    for place, number in enumerate(numbers):
        for form in "ZAU {}", "zau{}", "{}":
            assert search(form.format(number), k=4)[0] == place, form


@pytest.mark.parametrize("query", ["What does Track A teach?", "what does track a teach"])
def test_a_single_letter_tells_subjects_apart(over, query):
    subjects = {"B": "welding", "C": "joinery", "D": "plumbing", "E": "roofing"}
    others = [f"Track {letter} teaches {subject}." for letter, subject in subjects.items()]
    search = over(["Track A is devoted to bricklaying and ends with a practical test.", *others])
    assert search(query, k=4)[0] == 0
    assert search("What does Track D teach?", k=4)[0] == 3


def test_a_date_in_words_finds_the_date_in_digits(over):
    chores = [
        "Mowed the verge",
        "Mended a fence",
        "Pruned the limes",
        "Swept the paths",
        "Sowed grass",
        "Dug a drain",
    ]
    search = over([f"logged: 2023-10-{12 + n}\n\n{chore}." for n, chore in enumerate(chores)])
    for day, place in ("14 October 2023", 2), ("October 16, 2023", 4), ("the 13th of october 2023", 1):
        assert search(f"What work was logged on {day}?", k=4)[0] == place, day


def test_a_larger_k_only_adds_hits(over):
    parts = ["zip", "pole", "peg", "flysheet", "groundsheet", "porch", "vent", "guy line", "bag", "seam"]
    states = ["is light", "tore in a storm", "dries fast", "can be replaced", "is green", "feels flimsy"]
    search = over([f"The tent's {part} {state}." for part in parts for state in states])
    ten = search("tent", k=10)
    for k in 1, 4, 5, 9:
        assert search("tent", k=k) == ten[:k]


def test_min_confidence_keeps_a_hop_and_a_code_and_silences_a_question_with_no_answer(over):
    records = [f"Crate YB-{number} holds spare reeds." for number in (3318, 3381, 8133)]
    search = over([*INSTRUMENTS, *records])
    assert {0, 1} <= set(search(TWO_HOPS, k=4, min_confidence=0.1))
    assert search("YB-3381", k=4, min_confidence=0.1)[:1] == [len(INSTRUMENTS) + 1]
    assert search("How do I appeal against a tax assessment?", k=4, min_confidence=0.1) == []


def test_a_chunk_that_mostly_overlaps_a_hit_gives_way_to_a_fresh_one(over):
    sentences = [
        "Bleed each radiator at the start of winter.",
        "Hold a cloth under the valve and turn the key slowly.",
        "Close it again as soon as water comes out instead of air.",
        "Work from the ground floor upwards.",
        "Wipe the valve dry afterwards.",
    ]
    fresh = "After bleeding the radiators, top the boiler up until its gauge shows one and a half bar."
    hits = over([" ".join(sentences[:4]), " ".join(sentences[1:]), fresh])("bleeding radiators", k=2)
    assert 2 in hits


def test_one_word_is_answered_in_several_senses_and_a_full_question_is_not(over):
    animal = [
        "The jaguar is the largest cat of the Americas.",
        "A jaguar hunts caimans and capybaras.",
        "The jaguar has rosettes on its coat.",
        "A jaguar swims well and likes rivers.",
        "Jaguar cubs stay with their mother for two years.",
    ]
    search = over([*animal, "The new Jaguar saloon has a six-cylinder engine."])
    assert 5 in search("jaguar", k=4)
    assert 5 not in search("what does a wild jaguar eat", k=4)
