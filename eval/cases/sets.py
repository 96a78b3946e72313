"""The answer is several passages, and the corpus has repeats that look like them, or the reverse."""

from eval.cases.writer import Case, Writer, each_of


def _topic(writer: Writer) -> tuple[str, str, list[list[str]]]:
    """A title, a broad question and four facts, the first of them in five wordings."""
    title, query, *facts = writer.row("topics")
    return title, writer.fill(query), [fact.split(" ~ ") for fact in facts]


def paraphrases(writer: Writer):
    """One fact is said five times, beside other facts."""
    title, query, (wordings, *others) = _topic(writer)
    others = [fact for [fact] in writer.sample(others, writer.randint(2, 3))]
    passages = [writer.headed(title, text) for text in others + wordings]
    yield Case(passages, query, [*each_of(range(len(others))), set(range(len(others), len(passages)))])


def copies(writer: Writer):
    """One file stands under four paths, or one long paragraph under four headings."""
    title, query, (wordings, *others) = _topic(writer)
    places = writer.words("folders")[:4]
    if writer.random() < 0.5:
        repeated = [f"file_path: /{place}/{title.lower()}.txt\n\n{wordings[0]}" for place in places]
    else:
        paragraph = " ".join([*wordings[:2], *(writer.spin(aside) for [aside] in writer.rows("asides")[:3])])
        repeated = [writer.headed(place, paragraph, always=True) for place in places]
    yield Case([fact for [fact] in others] + repeated, query, [*each_of(range(3)), {3, 4, 5, 6}])


def document_chunks(writer: Writer):
    """The chunks of one document answer, some with a long summary in common. Other documents do not."""
    title, query, facts = _topic(writer)
    documents = [(title, [fact[0] for fact in facts])]
    for other, _, *cells in writer.sample(writer.rows("topics"), 3):
        documents += [(other, [cell.split(" ~ ")[0] for cell in cells])] * (other != title)
    summary = "summary: {0}. This page tells all that you need to know about {0}, one point at a time.\n\n"
    has_summary = writer.random() < 0.3
    passages, metadatas = [], []
    for name, chunks in documents:
        passages += [
            summary.format(name) + each if has_summary else writer.headed(name, each) for each in chunks
        ]
        metadatas += [{"source": f"{name.lower().replace(' ', '-')}.md"}] * len(chunks)
    yield Case(passages, query, each_of(range(4)), metadatas)


def overlapping_chunks(writer: Writer):
    """A window slides over a page, so that each chunk repeats most of the one before it."""
    title, query, (wordings, *others) = _topic(writer)
    sentences = [*writer.sample(wordings, 3), *(fact for [fact] in others)]
    width = writer.randint(2, 3)
    chunks = [" ".join(sentences[start : start + width]) for start in range(len(sentences) - width + 1)]
    aspects = [
        {place for place, chunk in enumerate(chunks) if any(text in chunk for text in fact)}
        for fact in [wordings, *others]
    ]
    yield Case(chunks, query, aspects, [{"source": f"{title}.txt"}] * len(chunks))


def headed_facts(writer: Writer):
    """The same short body stands under headings that name different subjects."""
    query, body, subjects, values = writer.row("headed")
    subjects, values = writer.shuffled(subjects.split(", ")), writer.shuffled(values.split(", "))
    n = writer.randint(2, 4)
    given = [values[0]] * n + [values[1 + place % (len(values) - 1)] for place in range(len(subjects) - n)]
    passages = [writer.headed(x, body.format(v=v), always=True) for x, v in zip(subjects, given, strict=True)]
    yield Case(passages, writer.fill(query, v=values[0]), each_of(range(n)))


def senses(writer: Writer):
    """A query of one word, which has one sense in many passages and others in one each."""
    word, common, *rare = writer.row("senses")
    common = writer.sample(common.split(" ~ "), writer.randint(4, 6))
    passages = [writer.padded(text) for text in rare + common]
    aspects = [*each_of(range(len(rare))), set(range(len(rare), len(passages)))]
    for query in word, word.title():
        yield Case(passages, query, aspects)


def _series(writer: Writer):
    narrow, pair, _, record, parts, *others = writer.row("series")
    first = writer.randint(2005, 2021)
    periods = [
        (part, year) for year in range(first, first + writer.randint(3, 6)) for part in parts.split(", ")
    ]
    record = writer.spin(record)
    records = [record.format(p=part, y=year, n=writer.randint(20, 900)) for part, year in periods]
    return narrow, pair, periods, records + others


def series(writer: Writer):
    """Several near-identical records are asked for, by their year or one by one."""
    narrow, pair, periods, passages = _series(writer)
    for year in writer.sample(sorted({year for _, year in periods}), 2):
        wanted = [place for place, period in enumerate(periods) if period[1] == year]
        yield Case(passages, writer.fill(narrow, y=year), each_of(wanted))
    wanted = writer.sample(range(len(periods)), 2)
    a, b = ("{} {}".format(*periods[place]) for place in wanted)
    yield Case(passages, writer.fill(pair, a=a, b=b), each_of(wanted))


def unasked_series(writer: Writer):
    """A broad question wants one of the records at most, and the passages that they would crowd out."""
    *_, periods, passages = _series(writer)
    aspects = [*each_of(range(len(periods), len(passages))), set(range(len(periods)))]
    for _ in range(3):
        yield Case(passages, writer.fill(writer.row("series")[2]), aspects)


def several_codes(writer: Writer):
    query, record, details = writer.row("coded")
    codes, record = writer.codes(writer.randint(10, 24)), writer.spin(record)
    passages = [record.format(x=each, d=writer.choice(details.split(", "))) for each in codes]
    for n in 2, 3, writer.randint(2, 4):
        wanted = writer.sample(range(len(codes)), n)
        *first, last = (codes[place] for place in wanted)
        yield Case(passages, writer.spin(query).format(x=f"{', '.join(first)} and {last}"), each_of(wanted))


def differing_facts(writer: Writer):
    """Passages that differ in one number, name or negation all come before unrelated ones."""
    query, fact, values = writer.row("differing")
    fact, values = writer.padded(writer.spin(fact)), values.split(", ")
    passages = [fact.format(v=value) for value in writer.sample(values, writer.randint(2, len(values)))]
    others = [text.split(" ~ ")[0] for row in writer.sample(writer.rows("topics"), 2) for text in row[2:]]
    yield Case(passages + others, writer.fill(query), each_of(range(len(passages))))


MAKERS = [
    paraphrases,
    copies,
    document_chunks,
    overlapping_chunks,
    headed_facts,
    senses,
    series,
    unasked_series,
    several_codes,
    differing_facts,
]
