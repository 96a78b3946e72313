"""One passage has the query's code, version, date or identifier, among others that nearly do."""

import datetime
from itertools import permutations, product

from eval.cases.writer import Case, Writer

_MONTHS = "January February March April May June July August September October November December"


def _records(writer: Writer, table: str, keys: list, spell=str):
    """A record for each key, and a query for each record."""
    query, record, details = writer.row(table)
    record, details = writer.spin(record), writer.shuffled(details.split(", "))
    # In some corpora the key is all that tells the records apart.
    details = details[:1] if writer.random() < 0.25 else details
    passages = [record.format(x=key, d=details[place % len(details)]) for place, key in enumerate(keys)]
    for place in writer.shuffled(range(len(keys))):
        yield Case(passages, writer.spin(query).format(x=spell(keys[place])), [{place}])


def code(writer: Writer):
    return _records(writer, "coded", writer.codes(writer.randint(8, 36)))


def respelt_code(writer: Writer):
    """The query has the code with another joint than the passages, or only its number."""
    joint = writer.choice(["-", "-", "-", "", " "])
    codes = {each.replace("-", joint): each.split("-") for each in writer.codes(writer.randint(8, 28))}

    def spell(key: str) -> str:
        prefix, number = codes[key]
        return writer.choice(
            [number, *(prefix + other + number for other in ("-", " ", "") if other != joint)]
        )

    return _records(writer, "coded", list(codes), spell)


def version(writer: Writer):
    prefix, low = writer.choice(["v", "", ""]), writer.randint(0, 9)
    numbers = (
        list(product(range(low, low + 3), repeat=3))
        if writer.turn % 3
        else [*permutations(range(1, 13), 2)][:36]
    )
    versions = [prefix + ".".join(map(str, each)) for each in writer.sample(numbers, writer.randint(8, 24))]
    return _records(writer, "versioned", versions)


def signs_and_order(writer: Writer):
    """The keys differ only in their signs, or in the order of their parts."""
    query, record, keys = writer.row("signed")
    keys, record = writer.shuffled(keys.split(", ")), writer.spin(record)
    passages = [record.format(x=key) for key in keys]
    for place, key in enumerate(keys):
        yield Case(passages, writer.spin(query).format(x=key), [{place}])


def letter(writer: Writer):
    """A single letter names the subject, and the answer lacks the query's verb."""
    query, echo, answer, details = writer.row("lettered")
    letters = "ABCDEFGHI"[: writer.choice([4, 5, 6, 9])]
    details, echo = writer.shuffled(details.split(", ")), writer.spin(echo)
    for asked in "A", writer.choice(letters[1:] + "I" * (len(letters) > 8) * 4):
        worded = writer.choice([answer, answer, echo])
        passages = [
            (worded if each == asked else echo).format(x=each, d=details[place % len(details)])
            for place, each in enumerate(letters)
        ]
        yield Case(passages, writer.spin(query).format(x=asked), [{letters.index(asked)}])


def date(writer: Writer):
    """One side has the date in words, and the other as ISO 8601 writes it."""
    start = datetime.date(2016, 1, 1) + datetime.timedelta(writer.randrange(3600))
    days = [start + datetime.timedelta(n) for n in range(writer.randint(5, 10))]
    days += [
        days[writer.randrange(5)] + datetime.timedelta(n) for n in (-365, 30, 61)[: writer.randint(0, 3)]
    ]

    def in_words(day: datetime.date, form: str) -> str:
        ending = {1: "st", 2: "nd", 3: "rd"}.get(day.day % 10 if day.day // 10 != 1 else 0, "th")
        return form.format(d=day.day, th=ending, m=_MONTHS.split()[day.month - 1], y=day.year)

    forms = [
        "{d} {m} {y}",
        "{d} {m} {y}",
        "{m} {d}, {y}",
        "{d}{th} of {m} {y}",
        "{d} {m:.3} {y}",
        "{m} {d}{th} {y}",
    ]
    if writer.turn % 4 == 3:
        form = writer.choice(forms)
        written = {in_words(day, form): day.isoformat() for day in days}
        return _records(writer, "dated", list(written), written.get)
    return _records(writer, "dated", days, lambda day: in_words(day, writer.choice(forms)))


def _mentions(writer: Writer, words: list[str], n: int) -> list[str]:
    """Short passages, each with one or two of the words."""
    return [
        writer.fill(
            template, a=words[place % len(words)], b=writer.choice([words[place % len(words) - 1], "other"])
        )
        for place, [template] in enumerate(writer.sample(writer.rows("mentions"), n))
    ]


def flag(writer: Writer):
    """A long list has the flag, and short passages have its words."""
    verbs, nouns = writer.words("verbs"), writer.words("nouns")
    forms = ["--no-{0}", "--{0}-{1}", "--{0}-all", "--{1}-only", "--with-{1}"]
    words = list(zip(verbs, nouns, strict=False))[: writer.randint(8, 14)]
    flags = [writer.choice(forms).format(*pair) for pair in words]
    listing = writer.choice(["\n", "; "]).join(f"{each}  {writer.words('effects')[0]}" for each in flags)
    for place in writer.sample(range(len(flags)), 2):
        shared = [word for word in words[place] if word in flags[place]]
        passages = [writer.headed("Options", listing), *_mentions(writer, shared, writer.randint(5, 8))]
        yield Case(
            passages,
            writer.fill(writer.choice(writer.rows("code_questions"))[0]).replace("@", flags[place]),
            [{0}],
        )


def dotted_name(writer: Writer):
    """The query has a dotted name, or its last part alone."""
    owner, *nouns = writer.words("nouns")
    words = list(zip(writer.words("verbs"), nouns, strict=False))[: writer.randint(5, 12)]
    members = [writer.choice(["{}_{}", "{}_{}", "can_{}", "has_{1}"]).format(*pair) for pair in words]
    owner = writer.choice(["{}", "app.{}", "self.{}"]).format(owner)
    listing = "\n".join(
        f"{owner}.{each}{writer.spin('<()/:/ ->')} {writer.words('effects')[0]}" for each in members
    )
    for place in writer.sample(range(len(members)), 2):
        shared = [word for word in words[place] if word in members[place]]
        passages = [writer.headed("Reference", listing), *_mentions(writer, shared, writer.randint(5, 8))]
        asked = writer.choice([members[place], members[place], f"{owner}.{members[place]}"])
        yield Case(
            passages, writer.fill(writer.choice(writer.rows("code_questions"))[0]).replace("@", asked), [{0}]
        )


def camel_case(writer: Writer):
    """An identifier holds all of the query's words, and comments or other identifiers hold some."""
    (verb, other_verb, *_), (first, second, third, *_) = writer.words("verbs"), writer.words("nouns")
    [definition] = writer.row("definitions")
    names = [(verb, first, second), (other_verb, first, third), (verb, third, second)][: writer.randint(1, 3)]
    passages = [
        definition.replace("@", a + b.title() + c.title()).replace(
            "^", (a + " " + b + " " + c).title().replace(" ", "")
        )
        for a, b, c in names
    ]
    passages += [writer.spin("<# /-- /* />") + text for text in _mentions(writer, list(names[0]), 5)]
    words = " ".join(names[0])
    for query in words, writer.spin("<where do we/how to/code to/function to> ") + words:
        yield Case(passages, query, [{0}])


def scattered(writer: Writer):
    """Long passages all have the query's words, and only one has them in one sentence."""
    (verb, *_), (first, second, *_) = writer.words("verbs"), writer.words("nouns")
    together, query = (
        writer.fill(cell, verb=verb, first=first, second=second) for cell in writer.row("together")
    )
    single = [template for [template] in writer.rows("mentions") if "{b}" not in template]
    unrelated = Writer("background", "train").rows("background")  # Both splits share them.
    stock = [sentence for _, *sentences in unrelated for sentence in sentences]
    passages = []
    for place in range(writer.randint(3, 4)):
        sentences = [
            writer.fill(each, name=writer.name(), person=writer.person(), n=writer.randint(3, 90))
            for each in writer.sample(stock, 10)
        ]
        if place:
            for at, word in zip((0, 4, 9), writer.shuffled([verb, first, second]), strict=True):
                sentences[at] = writer.fill(writer.choice(single), a=word)
        else:
            sentences[writer.randrange(10)] = together
        passages.append(" ".join(sentences))
    yield Case(passages, query, [{0}])


MAKERS = [
    code,
    respelt_code,
    version,
    signs_and_order,
    letter,
    date,
    flag,
    dotted_name,
    camel_case,
    scattered,
]
