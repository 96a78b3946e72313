"""The words that get a flag, in the form that `characters.folded` gives them."""

from muss_rag.words.characters import folded
from muss_rag.words.flags import FOREIGN, NUMBER, STOP

_STOP_WORDS = """a about also am an and any are as at be been being both but by can could did do does during
each for from had has have he her here hers him his how i if in into is it its me my no nor not of on onto or
our s she so some such t than that the their them then there these they this those to was we were what when
where whether which while who whom whose why will with would you your"""
_CARDINALS = """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen
sixteen seventeen eighteen nineteen twenty thirty forty fifty sixty seventy eighty ninety"""
_MONTHS = "january february march april may june july august september october november december"
MONTHS = _MONTHS.split()
_NUMBER_WORDS = f"""{_CARDINALS} hundred thousand million billion trillion dozen half twice first second third
fourth fifth sixth seventh eighth ninth tenth {_MONTHS.replace(" may", "")} jan feb mar apr jun jul aug sep
sept oct nov dec monday tuesday wednesday thursday friday saturday sunday"""
# Articles, pronouns, prepositions and auxiliaries. Some are English words too, so they are stop words only
# in a text that has more of them than of the English ones.
_FOREIGN_STOP_WORDS = {
    "German": """aber alle als am an auch auf aus bei bin bis da damit das dass dem den denn der des die
        diese dieser dieses doch du durch eigentlich ein eine einem einen einer eines er es etwas euch für
        gibt habe haben hat hatte hier ich ihm ihn ihr ihre im in ist ja kann kein keine können man mein
        meine meinem meinen meiner mich mir mit muss nach nicht noch nur ob oder ohne schon sehr sein seine
        sich sie sind so soll um und uns unser unsere vom von vor wann war warum was wegen weil welche
        welcher welches wenn wer werden wie wieviel wir wird wo wohl wurde zu zum zur über""",
    "French": """a ai as au aux avec avez avons ce cela celle celui ces cette combien comme comment dans de
        des dois donc du elle elles en est et faire faut il ils je la le les leur lui ma mais me mes moi mon
        même ne nos notre nous on ont ou par pas peut plus pour pourquoi puis qu quand que quel quelle
        quelles quelque quels qui quoi sa sans se ses si sommes son sont suis sur te toi ton tous tout très
        tu un une va vos votre vous y été être""",
    "Spanish": """a al algo como con cual cuales cuando cuanto cuantos de debo del desde donde el ella ellos
        en entre es esa ese eso esta estan este esto estoy fue ha han hasta hay la las le les lo los me mi
        mis muy no nos nuestra nuestro o para pero por puede puedo que quien qué se ser si sin sobre son su
        sus sí también te tengo tiene todo tu un una unos usted y ya yo""",
    "Portuguese": """a ao aos as até com como da das de depois deve do dos e ela ele eles em entre essa esse
        esta este estão eu foi há isso isto já lhe mais mas me meu minha muito na nas no nos nosso num numa
        não o onde os ou para pela pelas pelo pelos pode por porque posso quais qual quando quanto quantos
        que quem se sem ser seu seus sobre sua suas são também tem tenho têm um uma você""",
    "Italian": """a abbiamo agli ai al alla alle allo anche c che chi ci come con cosa cui da dal dalla
        degli dei del della delle devo di dove e essere gli ha hanno ho i il in la le lo ma mi mia mio nei
        nel nella nelle noi non o per perché più posso può quale quali quando quanto quella quello questa
        questo si sia sono su sua sul sulla suo tra un una uno""",
    "Dutch": """aan al als bij daar dan dat de deze die dit een en er geen heb hebben heeft het hij hoe hun
        ik in is je kan kunnen maar met mij mijn moet naar niet nog of om ons onze ook op over te uit van
        voor waar wanneer was wat wel welke wie wij worden wordt zal ze zich zijn zit zo zou""",
    "Nordic": """af at att av de dem den der det du en er et ett for fra från har hur hva hvad hvem hvor
        hvordan i ikke inte jag jeg kan med min när och og om på ska skal som til till vad var vi vilken
        är""",
    "Polish": """aby ale co czy dla do gdzie i ile jak jaka jaki jakie jest kiedy która które który mogę na
        nie od oraz po przez się są to w z za że""",
    "Turkish": "ama bir bu da daha de gibi hangi ile için kaç mi mu mı nasıl ne neden nedir ve veya",
    "Indonesian": """adalah akan apa atau bagaimana berapa dalam dan dari dengan di ini itu ke pada saya
        untuk yang""",
    "Russian": """а бы был была были было быть в вам вас ваш во вот все вы где да для до его ее ей ему если
        есть же за и из или им их к как какая какие какой какую когда кто ли меня мне можно мой моя мы на
        надо нам нас наш не него нет ни них но нужно о об он она они от по почему при с сколько со так там
        тебя то тот ты у уже чем что чтобы эта эти это этот я""",
    "Ukrainian": "або але вже від де з коли ми ні та це цей чи що як яка який є",
    "Czech": "ale co do jak jaký je jsem jsou kde kdo kdy který na nebo od po pro se si to už v za ze",
    "Finnish": """ei että ja joka jos kanssa kuin kuinka kuka kun mikä milloin minä missä miten mitä mutta
        niin oli on ovat se sitä tai tämä""",
    "Hungarian": """a az azt de egy ez ezt ha hogy hogyan hol is ki meg mennyi mi mikor mit nem vagy van
        volt és""",
    "Romanian": "acest care ce cu cum când de din este la mai nu o pe pentru se sunt să un unde în și",
    "Greek": """ένα από για δεν είναι η θα και με μια να ο οι ποιος που πώς σε στην στο τα την της τι το τον
        του των""",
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
