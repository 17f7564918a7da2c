"""What the name of a column suggests. That can make a reader stop and ask."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import chain, count

_KEY = re.compile(
    r"(.* )?(id|key|index|idx|no|nr|code|zip|zipcode|postcode|label|cluster|class|target)"
    r"|id .*|#|row|node|name|number|point|unnamed \d+"
    r"|row ?(names?|id|num|number)|(index )?level \d+|fid|objectid"
)
_MAYBE_KEY = re.compile(
    r"(.* )?(index|idx|key|no|num|number|nbr|ref|sku|ean|isbn|fips|phone|serial|account|acct|#)"
    r"|customer|client|member|user|patient|student|employee|invoice|order|.*(id|nr|nummer)"
)
_AXES = {
    "x": r"x( ?coord\w*| k?m)?|coord\w* x|easting",
    "y": r"y( ?coord\w*| k?m)?|coord\w* y|northing",
    "z": r"z( ?coord\w*| k?m)?|coord\w* z",
    "lat": r"(.* )?(lat|latitude)( deg\w*)?",
    "lon": r"(.* )?(lon|long|lng|longitude)( deg\w*)?",
}


# These count only where the values agree.
_HINTS = {
    "lat": r"lat[iī]tu|\blat(\d|\b|dd|deg|wgs)|lat\d*$|breite|breedte|bredd|leveys|szeroko|šířka|šírka|širina"
    r"|szélesség|platuma|enlem|lintang|vĩ độ|широта|πλάτο[ςσ]|緯度|纬度|위도|ละติจูด|عرض|רוחב|अक्षांश",
    "lon": r"longitu|\b(lon|long|lng)(\d|\b|dd|deg|wgs)|(lon|long|lng)\d*$|l(ä|ae|æ|e)ng(e|d|te)|pituus|długo"
    r"|dlugo|délka|dĺžka|dužina|hosszúság|ilguma|boylam|bujur|kinh độ|долгота|довгота|μήκο[ςσ]"
    r"|経度|经度|經度|경도|ลองจิจูด|طول|אורך|देशांतर",
}


def folded(name: str) -> str:
    """`name` without regard to letter case, Unicode form, or the spaces and underscores between words."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def is_key(name: str) -> bool:
    """Whether a column of this name usually tells rows or classes apart, and measures nothing."""
    return bool(_KEY.fullmatch(_words(name)) or re.fullmatch(r"\.\.\.[0-9]+", name))  # readr's ...1


def may_be_key(name: str) -> bool:
    """Whether a column of this name may be either, so that its values must tell."""
    return bool(_MAYBE_KEY.fullmatch(words := _words(name))) and not words.endswith(" id") and words != "id"


def unused(name: str, taken: Iterable[str]) -> str:
    """`name`, or else name_2, name_3, ..., so that it is not one of `taken`."""
    known = set(map(folded, taken))
    return next(one for one in chain([name], (f"{name}_{i}" for i in count(2))) if folded(one) not in known)


def axis(name: str) -> str | None:
    """x, y, z, lat or lon, if the name says so."""
    words = _words(name)
    return next((axis for axis, pattern in _AXES.items() if re.fullmatch(pattern, words)), None)


def degree_hint(name: str) -> str | None:
    """lat or lon, if the name may mean that: in another language, or run together as in INTPTLAT."""
    spelled = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    hints = [axis for axis, pattern in _HINTS.items() if re.search(pattern, spelled)]
    return hints[0] if len(hints) == 1 else None
