"""One passage answers, and others share more of the query's wording."""

from eval.cases.writer import Case, Writer, each_of


def subject(writer: Writer, spell=str):
    """The answer is a paraphrase, and the distractors repeat the query's words for other subjects."""
    query, echo, answer, subjects = writer.row("subjects")
    asked, *others = writer.shuffled(subjects.split(", "))
    passages = [
        writer.prose(each, writer.fill(answer if each == asked else echo, x=each, n=writer.randint(2, 40)))
        for each in [asked, *others[: writer.randint(3, 7)]]
    ]
    yield Case(passages, writer.fill(query, x=spell(asked)), [{0}])


def misspelt_subject(writer: Writer):
    def slip(words: str) -> str:
        word = max(words.split(), key=len)
        at = writer.randrange(2, len(word) - 1)
        start, here, after, end = word[:at], word[at], word[at + 1], word[at + 2 :]
        slips = [after, here + here + after, after + here, writer.choice("aeiou") + after]
        return words.replace(word, start + writer.choice([s for s in slips if s != here + after]) + end)

    return subject(writer, slip)


def incidental_number(writer: Writer):
    """The query's number is an example for a rule, and stands in passages on something else."""
    query, rule, numbers = writer.row("rules")
    number = writer.choice(numbers.split())
    strays = [
        writer.fill(stray, n=number) for [stray] in writer.sample(writer.rows("strays"), writer.randint(1, 2))
    ]
    others = [other for _, other, _ in writer.shuffled(writer.rows("rules")) if other != rule]
    passages = [writer.padded(text) for text in [rule, *strays, *others[: writer.randint(0, 4)]]]
    yield Case(passages, writer.fill(query, n=number), [{0}])


def other_language(writer: Writer):
    """The answer has the query's noun in another form, and the distractors have its common words."""
    frames, *pairs = writer.row("languages")
    query, *echoes = frames.split(" ~ ")
    nouns, answers = zip(*(pair.split(" ~ ") for pair in pairs), strict=True)
    for place in writer.shuffled(range(len(nouns))):
        passages = [answers[place], *writer.sample(echoes, writer.randint(1, len(echoes)))]
        passages += [other for other in answers if other != answers[place] and writer.random() < 0.6]
        yield Case(passages, query.format(x=nouns[place]), [{0}])


def common_heading(writer: Writer):
    """An answer happens to use a common word that heads a passage on something else."""
    title, query, *facts = writer.row("topics")
    facts = [fact.split(" ~ ")[0] for fact in facts[: writer.randint(3, 4)]]
    unrelated = []
    for place, (word, aside, body) in enumerate(
        writer.sample(writer.rows("common_words"), writer.randint(1, 2))
    ):
        facts[place] += f" {aside}"
        unrelated.append(writer.headed(word, body, always=True))
    passages = [writer.headed(title, fact, always=writer.turn % 3 > 0) for fact in facts]
    yield Case(passages + unrelated, writer.fill(query), each_of(range(len(facts))))


def two_questions(writer: Writer):
    """One half of the query has many passages, and the other few."""
    (title, query, *facts), (other_title, _, *others) = writer.sample(writer.rows("topics"), 2)
    many = [writer.headed(title, text) for fact in facts for text in fact.split(" ~ ")[:3]]
    few = [writer.headed(other_title, fact.split(" ~ ")[0]) for fact in others[: writer.randint(1, 2)]]
    [other_query] = [row[1] for row in writer.rows("topics") if row[0] == other_title]
    for _ in range(2):
        first, second = writer.shuffled([writer.fill(query), writer.fill(other_query)])
        joint = writer.choice([" and ", ", and ", "? Also, ", "? "])
        both = first.rstrip("?") + joint + second[0].lower() + second[1:]
        yield Case(many + few, both, [set(range(len(many))), set(range(len(many), len(many + few)))])


def two_subjects(writer: Writer):
    """The query names two subjects. One has several passages in its words, and the other a paraphrase."""
    query, echo, answer, subjects = writer.row("subjects")
    first, second, *others = writer.shuffled(subjects.split(", "))
    said = [(answer, second), (answer, first), (echo, first), *((echo, other) for other in others[:4])]
    passages = [writer.prose(x, writer.fill(text, x=x, n=7)) for text, x in said]
    yield Case(passages, writer.fill(query, x=" and ".join(writer.shuffled([first, second]))), [{0}, {1, 2}])


MAKERS = [
    subject,
    misspelt_subject,
    incidental_number,
    other_language,
    common_heading,
    two_questions,
    two_subjects,
]
