"""The ranking's constants that are not fitted, each with its reason. BM25's are in words/scoring.py."""

# By vectors alone, so many distinct passages compete. It is also the stretch of the highest cosines whose
# standard deviation is the unit of the vector signals.
NEAREST = 48
# That unit is at least this share of their distance from 1, since smaller differences are noise. It is at
# most the second, since in a small corpus the gap to the unrelated passages would otherwise be the unit.
LEAST_DEVIATION, MOST_DEVIATION = 0.07, 0.3
# With the words, a store's second hop may be far down its ranking, so more compete.
POOL = 128
# An index adds so many passages by BM25, for the corpora that the embedder understands badly.
BY_KEYWORDS = 32
# Up to this k nothing else depends on k, so that a larger one only adds hits.
STEADY_K = 10
# A source that has too few distinct passages is asked for so many times as many.
GROWTH = 4
# Vectors that are nearer than this belong to versions of one text.
NEAR_COSINE = 0.975
# A body of up to so many words is a sentence, which takes its subject from its heading.
SHORT_BODY = 16

# The second hop starts from so many of the best passages, since the very best is often the wrong one.
LEADS = 3
# It searches for so many of a lead's rarest terms, which is enough to include a common name.
POINTERS = 16
FOUND_BY_A_HOP = 7
# A store can only be asked by a vector, which finds a named passage less surely.
FOUND_IN_A_STORE = 24
# Few questions take more passages in a row. The first two stages look as many picks ahead.
LONGEST_CHAIN = 4

# A longer query has more to say through its words, but no longer beyond so many.
MOST_KEYWORDS = 16
# Among n candidates, a correlation of this over n is put down to chance. At 100 that is a standard error.
TOO_FEW_TO_CORRELATE = 10
# About a sentence, in terms.
WINDOW = 20
# Beyond so many terms, the embedder has stopped reading.
LONGEST_EMBEDDED = 200
# A passage with this share of a word's pieces has the word in another form.
SAME_WORD = 0.75
# A passage with this share of the query beyond a pick's is about something more than the pick.
NOTABLE_SHARE = 0.25
# A name has at most so many words.
LONGEST_NAME = 4
# A name identifies its passage once the rarities of its terms add up to this. So "the film" names nothing.
TELLING_TITLE, TELLING_SUBJECT = 1.2, 1.5
# From here on a passage counts as named: the search goes on from it, and its links do not fade.
CLEARLY_NAMED = 0.2
# Each later pick is less likely to be right, so its links count this much of the one before.
FADING = 0.6
# So many terms in a row are seldom shared by chance, and fit into the shortest usual overlap of two chunks.
EDGE = 4
# The rest of a very long passage is not read for links and repeats, which bounds the cost of a pick.
MOST_TERMS = 1000
# A shorter word is one slip away from too many others, and a longer one is no word.
SHORTEST_MISSPELT, LONGEST_MISSPELT = 5, 30


def pool_size(k: int) -> int:
    """How many of the most relevant distinct passages compete for k places, by vectors alone."""
    return max(NEAREST, 3 * k)
