"""The gain in ordinary Python, a passage and a pair at a time. It is slow, and there to be compared with."""

import re
from collections import Counter
from itertools import pairwise
from math import exp, log, sqrt
from statistics import correlation, fmean, pstdev
from typing import NamedTuple

from muss_rag.retrieval import sizes
from muss_rag.retrieval.signals.table import LINK, OVERLAP, OWN, SHIPPED, SIGNALS
from muss_rag.words import CODE, HEADING, NUMBER, OPENS, PART, STOP, SYMBOL, analyse, lexicon
from muss_rag.words.characters import composed, folded, plain
from muss_rag.words.flags import FOREIGN
from muss_rag.words.scoring import K1, B
from muss_rag.words.tokens import word_id

FADE = (
    *("title_named", "subject_named", "shared_term", "hop_by_name", "hop_by_term"),
    *("bridge", "same_source", "adjacent"),
)


def terms_in(text):
    terms = analyse([text])
    return list(zip(terms.ids.tolist(), terms.flags.tolist(), strict=True))


def words_of(text):
    return re.findall(r"[^\s!-/:-@\[-`{-~]+", composed(folded(plain(composed(text)))))


def pieces_of(word):
    return [f" {word} "[at : at + 4] for at in range(len(word) - 1)]


def telling_words(query):
    return [
        word for word in dict.fromkeys(words_of(query)) if not lexicon.FLAGS.get(word, 0) & (STOP | FOREIGN)
    ]


def piece_counts(text):
    return Counter(piece for word in words_of(text) for piece in pieces_of(word))


def share_of_pieces(word, counts):
    """The first piece counts three times."""
    pieces = pieces_of(word)[:1] * 2 + pieces_of(word)
    return sum(piece in counts for piece in pieces) / max(len(pieces), 1)


def name_in(terms, is_title):
    """The terms of the name with which a part of a heading, or a text, begins."""
    name, n_words = [], 0
    for id, flags in terms:
        is_word = not flags & (STOP | PART)
        if (name and not is_title and flags & (STOP | OPENS)) or (is_word and n_words == sizes.LONGEST_NAME):
            break
        n_words += is_word
        if n_words and not flags & STOP:
            name.append(id)
    return name


def shares_of(idf):
    return {term: value / max(sum(idf.values()), log(2)) for term, value in idf.items()}


class Asked(NamedTuple):
    flags: int
    follows: int
    clause: int


def asked_in(query):
    """For one sentence without a date, in which no term stands twice."""
    (conjunction, _), (letter, _) = terms_in("and a")
    asked, clause = {}, 0
    for (previous, its_flags), (id, flags) in pairwise([(None, STOP), *terms_in(query.lower())]):
        clause += id == conjunction
        if not flags & STOP or (id == letter and not its_flags & STOP):
            asked[id] = Asked(flags, previous, clause)
    return asked


class Passage:
    def __init__(self, text, query, asked, n_words):
        terms = terms_in(text)
        self.ids, self.pieces = {id for id, _ in terms}, piece_counts(text)
        self.length, self.matches, self.in_heading = 0, [], set()
        for (previous, _), (id, flags) in pairwise([(None, 0), *terms]):
            self.length += not flags & (STOP | PART)
            if id in asked and (
                not (flags & STOP and n_words) or (asked[id].flags & STOP and previous == asked[id].follows)
            ):
                self.matches.append((self.length, id))
                self.in_heading |= {id} if flags & HEADING else set()
        self.counts = Counter(id for _, id in self.matches)
        for word in telling_words(query):
            is_there = (
                len(word) > 4 and word.isalpha() and share_of_pieces(word, self.pieces) >= sizes.SAME_WORD
            )
            if is_there and word_id(word) in asked.keys() - self.counts.keys():
                self.counts[word_id(word)] = 0.5

        said = [(id, flags) for id, flags in terms if not flags & STOP]
        self.said = [id for id, _ in said]
        body = [id for id, flags in said if not flags & HEADING]
        self.edges = body[: sizes.EDGE], body[-sizes.EDGE :]
        self.flags = {}
        for id, flags in said:
            self.flags[id] = self.flags.get(id, flags) & flags
        self.labels = {id for id, flags in self.flags.items() if flags & (NUMBER | HEADING)}
        self.unasked = self.flags.keys() - asked.keys()
        self.body = {id for id in self.unasked if not self.flags[id] & HEADING}
        heading = [term for term in terms if term[1] & HEADING]
        starts = [at for at, (_, flags) in enumerate(heading) if flags & (OPENS | SYMBOL)]
        self.titles = [name_in(heading[start:stop], True) for start, stop in pairwise([*starts, None])]
        self.subject = name_in(terms[len(heading) :], False)

    def has(self, run):
        return any(self.said[at : at + len(run)] == run for at in range(len(self.said)))

    def overlaps(self, pick):
        return any(
            len(own) == sizes.EDGE and own != picks and pick.has(own)
            for own, picks in zip(self.edges, pick.edges, strict=True)
        )


class Pool:
    """An index knows its corpus and the order within each document, and a list neither."""

    def __init__(self, query, texts, unit, cosines, documents, is_index):
        self.asked = asked_in(query)
        self.n_words = sum(not term.flags & (STOP | PART) for term in self.asked.values())
        self.passages = [Passage(text, query, self.asked, self.n_words) for text in texts]
        self.cosines, self.between, self.documents = cosines.tolist(), (unit @ unit.T).tolist(), documents
        self.all, self.is_index = range(len(texts)), is_index
        self.own = [{} for _ in texts]
        self._measure_vectors()
        self._measure_words(query)
        self.adjacent = set()
        for document in set(documents) - {None} if is_index else ():
            for one, other in pairwise(i for i in self.all if documents[i] == document):
                self.adjacent |= {(one, other), (other, one)}
        for i, own in enumerate(self.own):
            beside = [self.own[other]["nearest"] + 3 for one, other in self.adjacent if one == i]
            own["neighbours"] = max(beside, default=0)

    def _measure_vectors(self):
        top = sorted(self.cosines, reverse=True)[: sizes.NEAREST]
        least, most = ((1 - fmean(top)) * share for share in (sizes.LEAST_DEVIATION, sizes.MOST_DEVIATION))
        self.deviation = min(max(pstdev(top), least), most)
        for own, cosine in zip(self.own, self.cosines, strict=True):
            own["cosine"] = (cosine - top[0]) / self.deviation
            own["nearest"] = max(own["cosine"], -3)
        self.relatedness = [(max(cosine, 0.01) / top[0]) ** 3 for cosine in self.cosines]
        near = [i for i in self.all if self.cosines[i] in top[: sizes.NEAREST // 2]]
        self.to_near = [fmean(self.between[i][j] for j in near if j != i) for i in self.all]
        self.spread = 1 - min(fmean(self.to_near[i] for i in near), top[0])

    def _idf_among_related(self, has):
        """Each passage counts by how related it is, but the most related one that has it counts as one."""
        having = sorted(share for share, each in zip(self.relatedness, has, strict=True) if each)
        return log((sum(self.relatedness) + 1) / (sum(having[:-1]) + 1.5))

    def _idf_in_corpus(self, id):
        return log((len(self.all) + 1) / (sum(id in each.ids for each in self.passages) + 0.5))

    def _measure_words(self, query):
        passages, asked = self.passages, self.asked
        self.n_having = n_having = {id: sum(id in each.counts for each in passages) for id in asked}
        counted = [id for id in asked if n_having[id] or not asked[id].flags & (STOP | PART)]
        idf = {id: self._idf_among_related(id in each.counts for each in passages) for id in counted}
        self.shares = shares = shares_of(idf)
        if self.is_index:
            rarest = max(map(self._idf_in_corpus, asked))
            idf = {id: rarest if asked[id].flags & STOP else self._idf_in_corpus(id) for id in counted}
        pieces = {piece for word in telling_words(query) for piece in pieces_of(word)}
        of_pieces = {
            piece: self._idf_among_related(piece in each.pieces for each in passages) for piece in pieces
        }
        scale = sqrt(min(max(self.n_words, 1), sizes.MOST_KEYWORDS))
        mean_length = fmean(each.length for each in passages)
        self.brevity = 1 / sqrt(min(mean_length, sizes.LONGEST_EMBEDDED))
        self.coverage = [sum(shares[id] for id in each.counts) for each in passages]
        rarities = sum(1 / max(n_having[id], 1) for id in counted)

        def bm25(counts, idf, length):
            damping = K1 * (1 - B + B * length / mean_length)
            saturated = (
                share * counts[key] / (counts[key] + damping) for key, share in shares_of(idf).items()
            )
            return (K1 + 1) * scale * sum(saturated)

        for own, each, coverage in zip(self.own, passages, self.coverage, strict=True):
            windows = [
                {id for place, id in each.matches if 0 <= place - start < sizes.WINDOW}
                for start, _ in each.matches
            ]
            own.update(
                keywords=bm25(each.counts, idf, each.length),
                pieces=bm25(each.pieces, of_pieces, each.length),
                window=scale * max((sum(map(shares.get, ids)) for ids in windows), default=0) ** 2,
                heading=scale * sum(map(shares.get, each.in_heading)),
                rarest=max((1 / n_having[id] for id in each.counts), default=0) / max(rarities, 0.5),
                all_terms=coverage**6 / max(sum(other**6 for other in self.coverage), 1),
                code=sum(1 / n_having[id] for id in each.counts if asked[id].flags & CODE),
                length=sqrt(coverage) * log((each.length + 1) / (mean_length + 1)),
            )
        n = len(passages)
        keywords = [own["keywords"] for own in self.own]
        against = -correlation(self.cosines, keywords) if len(set(keywords)) > 1 else 0
        for own in self.own:
            own["disagreement"] = 5 * max(against - sizes.TOO_FEW_TO_CORRELATE / n, 0) * own["keywords"]
        having = Counter(id for each in passages for id in (each.ids if self.is_index else each.flags))
        self.rarity = {
            id: min(log((n + 1) / (count + 0.5)) / max(log((n + 1) / 2.5), 1), 1)
            for id, count in having.items()
        }

    def _news(self, pick):
        """How much each of its terms may lead to another passage."""
        own = set(pick.subject).union(*pick.titles)
        return {
            id: self.rarity[id] * (0.5 if flags & OPENS else 1) * (id in pick.unasked - own)
            for id, flags in pick.flags.items()
        }

    def _mention(self, name, pick, news):
        """How fully the pick has a name: word for word, and from its beginning."""
        runs = [[]]
        for id in name:
            if id not in news or (runs[-1] and not pick.has([runs[-1][-1], id])):
                runs.append([])
            runs[-1] += [id] if id in news else []
        rarities = [sum(map(self.rarity.get, run)) for run in runs]
        whole = max(sum(map(self.rarity.get, name)), sizes.TELLING_TITLE)
        new = min(sum(news.get(id, 0) for id in name), 1)
        return (
            new * (max(rarities) / whole) ** 3,
            min(sum(map(news.get, runs[0])) / sizes.TELLING_SUBJECT, 1) ** 3,
        )

    def _against(self, p, strength, has_subject):
        """Each passage's links to one pick, and its overlap with it."""
        pick, news = self.passages[p], self._news(self.passages[p])
        rarest = [max(news.get(id, 0) for id in each.flags) ** 4 for each in self.passages]
        dilution = sqrt(max((sum(rarest) - rarest[p]) / 2, 1))
        subjects = [self._mention(each.subject, pick, news)[1] for each in self.passages]
        of_subjects = sqrt(max((sum(subjects) - subjects[p]) / 2, 1))
        needs_hop = has_subject * min(2 * (1 - self.coverage[p]), 1)

        def squares(ids):
            return sum(self.rarity[id] ** 2 for id in ids)

        for i, each in enumerate(self.passages):
            titles = [self._mention(name, pick, news) for name in each.titles]
            subject = subjects[i] / of_subjects
            title = max((word_for_word for word_for_word, _ in titles), default=0)
            norms = sqrt(squares(each.unasked) * squares(pick.unasked))
            adds = sum(self.shares[id] for id in each.counts.keys() - pick.counts.keys())
            adds = min(adds / sizes.NOTABLE_SHARE, 1)
            is_other_fact = len(each.labels & pick.flags.keys()) < min(len(each.labels), len(pick.labels))
            cosine, own, picks = self.between[i][p], self.cosines[i], self.cosines[p]
            same_meaning = min(max((cosine - own * picks) / sqrt((1 - own**2) * (1 - picks**2)), 0), 1) ** 2
            leads_on = (
                strength * (1 - same_meaning) * (not each.overlaps(pick)) * (1 - self.coverage[p] ** 4 / 2)
            )
            yield {
                "title_named": leads_on * title,
                "subject_named": leads_on * subject,
                "shared_term": leads_on * rarest[i] / dilution,
                "hop_by_name": leads_on * needs_hop * max(title, subject),
                "hop_by_term": leads_on * needs_hop * rarest[i] / dilution,
                "bridge": strength * adds * squares(each.unasked & pick.unasked) / max(norms, 0.5),
                "same_source": strength * (self.documents[i] == self.documents[p] is not None),
                "adjacent": strength * ((i, p) in self.adjacent and not each.overlaps(pick)),
                "similar": (1 - adds) * exp(-max(1 - cosine, 0) / (self.spread * self.brevity)),
                "paraphrase": (not is_other_fact) * min(3 * self.brevity, 1) * same_meaning**2,
                "repeats": (len(each.body & pick.unasked) / max(len(each.body), 2)) ** 2,
            }

    def _other_clause(self, i, picks):
        clauses = {}
        for id, term in self.asked.items():
            if self.n_having[id]:
                clauses.setdefault(term.clause, set()).add(id)
        worth = 0
        for ids in clauses.values() if len(clauses) > 1 else ():
            lacking = ids.difference(*(self.passages[pick].counts for pick in picks))
            whole, left, own = (
                sum(map(self.shares.get, some))
                for some in (ids, lacking, lacking & set(self.passages[i].counts))
            )
            worth += own / whole * left / whole * min(4 * whole, 1)
        return min(worth, 1)

    def select(self, k, lambda_mult):
        """Each pick, and what each signal added to its gain."""
        scales = {OWN: 1, LINK: min(2 * (1 - lambda_mult), 1), OVERLAP: (1 - lambda_mult) / lambda_mult}
        weights = {signal.name: SHIPPED[signal.name] * scales[signal.kind] for signal in SIGNALS}
        values = [dict.fromkeys(weights, 0) | own for own in self.own]
        picks, strength, has_subject = {}, 1, 0
        while len(picks) < k:
            added = {
                i: {name: weights[name] * value for name, value in values[i].items()}
                for i in self.all
                if i not in picks
            }
            pick = max(added, key=lambda i: sum(added[i].values()))
            picks[pick], is_first = added[pick], not picks
            own_subject = min(2 * values[pick]["rarest"], 1) ** 2
            if is_first or own_subject > has_subject + 0.25:
                strength, has_subject, fading = 1, own_subject, 0
            else:
                named = max(values[pick]["title_named"], values[pick]["subject_named"])
                fading = (1 - sizes.FADING) * min(named / sizes.CLEARLY_NAMED, 1)
                strength *= sizes.FADING + fading
            for i, against in enumerate(self._against(pick, strength, has_subject)):
                own = values[i]
                for name, value in against.items():
                    own[name] = max(own[name] * (1 - fading if name in FADE else 1), value)
                if is_first:
                    deviation = max(self.deviation, self.spread / 8)
                    own["near_first"] = self.brevity * self.between[i][pick] / deviation
                    own["hubness"] = self.to_near[i] / deviation
                lacking = self.passages[i].counts.keys() - {
                    id for at in picks for id in self.passages[at].counts
                }
                own["still_lacking"] = max(
                    (min(3 * self.shares[id] / self.n_having[id], 1) ** 2 for id in lacking), default=0
                )
                own["other_clause"] = self._other_clause(i, picks)
                own["other_sense"] = -self.coverage[i] * own["nearest"] / max(self.n_words, 1) ** 3
        return picks
