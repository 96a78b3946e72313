"""The words that get a flag, in the form that `characters.folded` gives them."""

from muss_rag.words.characters import folded
from muss_rag.words.flags import FOREIGN, NUMBER, STOP

_STOP_WORDS = """a about also am an and any are as at be been being both but by can could did do does during
each for from had has have he her here hers him his how i if in into is it its me my no nor not of on onto or
our s she so some such t than that the their them then there these they this those to was we were what when
where whether which while who whom whose why will with would you your"""
_CARDINALS = """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen
sixteen seventeen eighteen nineteen twenty thirty forty fifty sixty seventy eighty ninety"""
MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_NUMBER_WORDS = f"""{_CARDINALS} hundred thousand million billion trillion dozen half twice first second third
fourth fifth sixth seventh eighth ninth tenth {" ".join(MONTHS).replace(" may", "")} jan feb mar apr jun jul aug
sep sept oct nov dec monday tuesday wednesday thursday friday saturday sunday"""
# Articles, pronouns, prepositions and auxiliaries. Some are English words too, so they are stop words only
# in a text that has more of them than of the English ones.
_FOREIGN_STOP_WORDS = {
    "German": """aber als am an auch auf aus bei bin bis das dass dem den der des die diese dieser du durch ein
        eine einem einen einer eines er es für gibt habe haben hat ich ihr ihre im in ist kann können man mein
        meine mich mir mit muss nach nicht noch oder sein sich sie sind so soll über um und uns vom von vor
        wann war warum was welche welcher welches wenn wer werden wie wir wird wo wurde zu zum zur""",
    "French": """a au aux avec ce ces cette combien comment dans de des dois du elle en est et faire faut il ils
        je la le les leur ma mais me mes mon ne nous on ont ou par pas peut pour pourquoi puis qu quand que quel
        quelle quelles quels qui quoi sa se ses si son sont sur un une vos votre vous y""",
    "Spanish": """a al como con cual cuales cuando cuanto de debo del donde el ella en es esta este fue ha hay la
        las le lo los me mi mis no o para pero por puede puedo que quien se ser si sin sobre son su sus tengo
        tiene un una y""",
    "Portuguese": """a ao aos as com como da das de deve do dos e ela ele em entre essa esse esta este eu foi meu
        minha na não nas no nos o onde os ou para pela pelo pode por posso quais qual quando quanto quantos que
        quem são se ser seu sua tem um uma""",
    "Italian": """a al alla anche che chi ci come con cosa da dal dei del della delle di dove e gli ha hanno ho i
        il in la le lo mi mia mio nel nella non o per perché posso quale quali quando quanto si sono su sul un
        una uno""",
    "Dutch": """aan als bij dat de deze die dit een en er heb heeft het hoe ik in is je kan met mijn moet naar
        niet of om ook op te uit van voor waar wanneer wat welke wie worden wordt zijn""",
    "Nordic": """af at att av de dem den der det du en er et ett for fra från har hur hvad hva hvem hvor hvordan i
        ikke inte jag jeg kan med min när och og om på ska skal som til till vad var vi vilken är""",
    "Polish": """aby ale co czy dla do gdzie i ile jak jaka jaki jakie jest kiedy który która które mogę na nie
        od oraz po przez się są to w z za że""",
    "Turkish": "ama bir bu da de daha gibi hangi için ile kaç mi mı mu nasıl ne neden nedir ve veya",
    "Indonesian": "adalah akan apa atau bagaimana berapa dalam dan dari dengan di ini itu ke pada saya untuk yang",
    "Russian": """а бы был была было в вы где да для до его ее если есть же за и из или их к как какая какие какой
        когда кто ли мне можно мы на не но о об он она они от по почему при с сколько так то у что это я""",
    "Greek": "από για δεν είναι ένα η θα και με μια να ο οι ποιος που πώς σε στην στο τα την της τι το τον του των",
    "Arabic": "أن أو أين إلى التي الذي على عن في كان كم كيف لا ما ماذا متى مع من هذا هذه هل هو هي",
    "Hebrew": "או איך אם אני את הוא היא זה יש כי לא מה מי על עם של",
    "Hindi": "और का कि की के कैसे को कौन क्या था नहीं ने पर में यह से है हैं",
}

FLAGS: dict[str, int] = {}
for _words, _flag in (
    (_STOP_WORDS, STOP),
    (_NUMBER_WORDS, NUMBER),
    (" ".join(_FOREIGN_STOP_WORDS.values()), FOREIGN),
):
    for _word in map(folded, _words.split()):
        FLAGS[_word] = FLAGS.get(_word, 0) | _flag

# "Thirty days" and "30 days" are one fact, and not two versions of it.
DIGITS = dict(zip(_CARDINALS.split(), map(str, [*range(20), *range(20, 100, 10)]), strict=True))

# Characters and pairs of the scripts that are written without spaces.
UNSPACED_FLAGS = {
    **dict.fromkeys("〇零一二三四五六七八九十百千万萬亿億两兩半", NUMBER),
    **dict.fromkeys([*"的了是在和吗呢么のはがをにでとかすま", "什么", "怎么", "です", "ます"], STOP),
}

# The verb of each "n't", by its spelling without the apostrophe.
_VERBS = "do does did is are was were has have had could should would must need"
NEGATED_VERBS = {f"{verb}nt": verb for verb in _VERBS.split()} | {
    "cannot": "can",
    "cant": "can",
    "wont": "will",
    "shant": "shall",
    "aint": "is",
}
# A full stop after one of these does not end the sentence.
ABBREVIATIONS = frozenset(["dr", "mr", "mrs", "ms", "prof", "st", "mt", "vs", "gen", "lt", "col", "rev"])
