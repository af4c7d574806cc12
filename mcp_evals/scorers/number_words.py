"""The words that change a number's sign or size, in the scripts for which they are known."""

import re
import unicodedata

# These are read. The patterns below find the others, so that they are refused and never dropped.
SCALES = {"dozen": 12, "hundred": 100, "thousand": 10**3, "lakh": 10**5, "million": 10**6, "crore": 10**7}
SCALES |= {"billion": 10**9, "trillion": 10**12, "bn": 10**9, "тыс": 10**3, "млн": 10**6, "млрд": 10**9}
MONEY_SCALES = {"k": 10**3, "m": 10**6, "mm": 10**6, "mn": 10**6, "b": 10**9, "t": 10**12, "tn": 10**12}
MINUS = "negative|minus|минус|负|負|零下|マイナス|마이너스"

_SCRIPTS = (
    *("LATIN", "GREEK", "CYRILLIC", "ARABIC", "HEBREW", "DEVANAGARI", "THAI"),
    *("CJK", "IDEOGRAPHIC", "HIRAGANA", "KATAKANA", "HANGUL", "MICRO"),
)
# How the words for large numbers begin.
_SCALE_STEMS = (
    r"(?!milli(?:ohm|osm|joule|unit)|billiards?\b)"
    r"(?:mh?|bh?|th?i?r|quadr|quint)[ií]l+(?:[iíjyh]+(?:[oóõọuúɔã]|wn|[aáâ][rn])|[oó]n|[aâ]r[dt])"
    r"|milh|mil[jy]|millier|millar|milers|miler|migliai|thousands?\b|hundreds?\b|hundert|honderd|centaine"
    r"|tusen|tusin|[td]ausend|dui[sz]end|tys[ia][aąęc]|tis[íuo][cćč]|t[uū]kst|tuha[tn]|hilj|[þt]úsun"
    r"|dutzend|douzaine|docena|dúzia|dozzin|nghìn|triệu|εκατομμ|[δτ]ρ?ισεκ|χιλι[αά]δ"
    r"|тысяч|тисяч|хиляд|хиљад|илјад|ҳазор|(?:м|б|тр)[иіы]л+[ьиіяјй]+[оёаяр]"
    r"|م[يیى]?ل[يیى]+(?:ون|ار|ن)|ملايين|[بت]ر?[يی]?ل[يی]ون|[هہھ]زار|لاکھ|کروڑ"
    r"|מי?ליון|מיליארד|ביליון|טריליון|ร้อย|พัน|หมื่น|แสน|ล้าน"
    r"|हज़?ार|लाख|करो[डङ]|कोटी|अरब|अब्ज|खरब|खर्व|मिलियन|बिलियन|ट्रिलियन"
)
# Those that are short, and so count only as a whole word after the number.
_SHORT_SCALES = (
    r"[kKMBGT]|MM|Mds?|Mr|Tr|(?i:mil+|m[íì]le|milles?|mila|mii|mi[oaj]|m[lj]{0,2}r?d|ml[nr]|mn|bi[lo]?|bilj|bl?n"
    r"|tri|tr?l?n|tril+j?|tsd|t[iyuú]s|tuh|cr|lacs?|grand(?! \w)|bin|ming|müň|ezer|mij[eë]|ribu|rb|[jy]uta|jt"
    r"|ngàn|t[ỷỉ]|libo|εκ|εκατ|δισ|δις|τρισ|χιλ|тис|хил|хиљ|илј|[мб]ил|милј|млд|трлн|блн|мың|м[ие]ң|минг"
    r"|мян|мянга|сая|тэрбум|[أا]لفا?|[آا]لاف|ارب|کھرب|אלף|אלפים|सौ|[अकख]॰)"
)
# In 千克 and 百帕, the first character is part of the unit.
_EAST_ASIAN_SCALE = (
    "[多余餘个個]?(?:[十万萬亿億京만억천백십]|조(?!각)|[千百兆](?![克米瓦卡焦帕赫伏升分]|字节))"
)
_SCALE_AFTER = re.compile(
    rf"\s*(?:\((?:in )?)?(?i:{_SCALE_STEMS}|(?:{'|'.join(SCALES)})s?\b)"
    rf"|[ -]*(?:de |di |ka )?(?:(?i:{_SCALE_STEMS})"
    rf"|(?:{_SHORT_SCALES})(?![-&'/]?[^\W\d])|{_EAST_ASIAN_SCALE})"
)
# After other numbers these are units, such as miles and litres.
_SCALE_AFTER_MONEY = re.compile(r" ?(?:mi|ma|tr|L|E|J)\b")
_SCALE_BEFORE = re.compile(
    rf"(?i:(?<![a-zа-я])(?:{_SCALE_STEMS}|elfu|laki)\w*)$|\d ?(?:[万萬亿億千百만억천]零?|分之|分の)$"
)
_SIGN_BEFORE = re.compile(
    # "Au moins" and "al menos" mean "at least".
    rf"(?:(?<!\bau )(?<!\bal )(?<!\blo )(?<!\bpelo )(?<!\bo )(?<!\bou )(?<![a-z])(?:moins|men[oy]s?)|{MINUS}"
    r"|(?<![a-z])(?:neg\.?|n[eé]gat[ií]\w+|m[ií]+nus\w*|eksi|âm|мінус|μείον|πλην|سالب|ناقص|منف[يی]|מינוס)"
    r"|ऋण|ऋणात्मक|माइनस|ลบ|영하|음수|氷点下|负的|[▲△▼]|(?<!\w)[ー一]|√)$",
    re.IGNORECASE,
)
_SIGN_AFTER = re.compile(
    r" ?(?:°[CF]? |\w+ )?(?:below zero|sous zéro|bajo cero|unter null|ниже нуля|in the red)"
    r"| (?:négati\w+|negativ[oa]s?|minus|DR)\W*$|-(?:[.,]?\s|\.?$)",
    re.IGNORECASE,
)


def unread_word(before: str, after: str, *, is_money: bool = False) -> str | None:
    """What the words on either side of a number may do to it, or None if they leave it as it is."""
    # Quotes and the marks of a formula do not part a number from its words.
    before, after = before.rstrip(' $"“«'), after.lstrip('$"”»')
    if _SIGN_BEFORE.search(before) or _SIGN_AFTER.match(after):
        return "may be a negative amount"
    if (
        _SCALE_AFTER.match(after)
        or _SCALE_BEFORE.search(before)
        or (is_money and _SCALE_AFTER_MONEY.match(after))
    ):
        return "may have a scale, such as millions"
    for letter in before[-1:] + after.lstrip(" ")[:1]:
        is_part_of_a_word = unicodedata.category(letter) in ("Lo", "Ll", "Lu", "Mn", "Mc")
        if is_part_of_a_word and not unicodedata.name(letter, "").startswith((*_SCRIPTS, "VARIATION")):
            return "is beside a word that may be a sign or a scale"
    return None
