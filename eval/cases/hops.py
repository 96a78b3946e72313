"""The query finds one passage, which names the next. Parallel chains and echoes of the query distract."""

from eval.cases.writer import Case, Writer, each_of


def _chains(writer: Writer, row: list[str], keys: list[list[str]], dress):
    """Each list of keys fills the row's links: `{a}` is a link's own key, and `{b}` the next one's."""
    query, echo, *links = row
    *keys, strays = keys
    passages = [
        dress(chain[step], writer.fill(link, a=chain[step], b=chain[step + 1]))
        for chain in keys
        for step, link in enumerate(links)
    ]
    passages += [
        dress(a, writer.fill(echo, a=a, b=b)) for a, b in zip(strays[::2], strays[1::2], strict=False)
    ]
    for number, chain in enumerate(keys):
        first = number * len(links)
        yield Case(passages, writer.fill(query, a=chain[0]), each_of(range(first, first + len(links))))


def _named(writer: Writer, table: str, dress):
    row, n_chains = writer.row(table), writer.randint(3, 5)
    names, length = writer.names(40), len(row) - 1
    keys = [names[n * length : (n + 1) * length] for n in range(n_chains)]
    if writer.random() < 0.5:
        keys = [
            [a, f"{first} {b}", *rest]
            for (a, b, *rest), first in zip(keys, writer.words("name_parts"), strict=False)
        ]
    return _chains(writer, row, [*keys, names[-2 * writer.randint(2, 6) :]], dress)


def hop_by_name(writer: Writer):
    return _named(writer, "two_links", writer.prose)


def hop_in_lower_case(writer: Writer):
    for case in _named(writer, "two_links", lambda title, text: writer.prose(title, text).lower()):
        yield Case(case.passages, case.query.lower(), case.aspects)


def chain_of_three(writer: Writer):
    return _named(writer, "three_links", writer.prose)


def hop_among_known_names(writer: Writer):
    """The names are real, so the embedder has its own idea of them, and the echoes are true."""
    query, first, second, echo, *triples = writer.row("known")
    triples = [each.split(" ~ ") for each in writer.shuffled(triples)]
    passages = []
    for a, b, c in triples[:3]:
        passages += [
            writer.prose(a, writer.fill(first, a=a, b=b)),
            writer.prose(b, writer.fill(second, b=b, c=c)),
        ]
    passages += [writer.prose(c, writer.fill(echo, a=a, b=b, c=c)) for a, b, c in triples[3:]]
    for number in range(3):
        yield Case(passages, writer.fill(query, a=triples[number][0]), each_of([2 * number, 2 * number + 1]))


def hop_by_reference(writer: Writer):
    """The link is a code, a defined term or a section's number."""
    form, pointer, target = writer.choice(writer.rows("references"))
    sections = [f"{a}.{b}" for a in range(2, 12) for b in range(1, 6)]
    keys = {"code": writer.codes(8), "term": writer.words("terms"), "section": writer.shuffled(sections)}[
        form
    ]
    matters, outcomes = writer.sample(writer.rows("matters"), 4), writer.words("outcomes")
    pointer, target = writer.spin(pointer), writer.spin(target)
    passages = [
        writer.padded(pointer.format(m=matter, k=key))
        for (_, matter), key in zip(matters, keys, strict=False)
    ]
    passages += [
        writer.padded(target.format(k=key, o=each)) for key, each in zip(keys[:7], outcomes, strict=False)
    ]
    for number, (query, _) in enumerate(matters):
        yield Case(passages, writer.fill(query), each_of([number, len(matters) + number]))


def hop_without_capitals(writer: Writer):
    *row, things, people = writer.row("caseless")
    things, people = writer.shuffled(things.split(", ")), writer.shuffled(people.split(", "))
    keys = [[thing, person, ""] for thing, person in zip(things[:3], people, strict=False)]
    return _chains(writer, row, [*keys, [things[3], people[3]]], writer.headed)


MAKERS = [
    hop_by_name,
    hop_in_lower_case,
    chain_of_three,
    hop_among_known_names,
    hop_by_reference,
    hop_without_capitals,
]
