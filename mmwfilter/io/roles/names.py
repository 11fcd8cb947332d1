"""What the names of columns say: roles that several kinds of file share, and units."""

import re
from collections.abc import Collection

_NUMBER = "(?:(?:index|idx|ind|id|no|nr|num|number)s?|indices|indexes)?"
_SPELLINGS = {
    "deg": "deg(?:rees?|s)?",
    "rad": "rad(?:ians?|s)?",
    "dbm": "dbm",
    "db": "db(?:w|ic?|fs|r|c)?",
    "linear": "lin(?:ear)?|[munp]?w|watts?",
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis(?:ec(?:ond)?s?)?",
    "us": "us|usecs?|micros(?:ec(?:ond)?s?)?",
    "ns": "ns|nsecs?|nanos(?:ec(?:ond)?s?)?",
    "hz": "hz",
    "mhz": "mhz",
    "ghz": "ghz",
}
SCALES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ghz": 1e9, "mhz": 1e6, "hz": 1.0}
ANGLE, LEVEL, TIME = ("deg", "rad"), ("dbm", "db", "linear"), ("ms", "us", "ns", "s")


def numbered(pattern: str) -> str:
    """Return the pattern of a count, whose name may end in "index" or the like."""
    return f"(?:{pattern}){_NUMBER}"


def measured(pattern: str, units: Collection[str]) -> str:
    """Return the pattern of a quantity, whose name may end in one of the units."""
    return f"(?:{pattern})(?:(?:in)?(?:{'|'.join(_SPELLINGS[unit] for unit in units)}))?"


# Patterns of a whole plain name.
CLOCK = {
    "slot": numbered("(?:nr|rx)?slot(?:rx)?|step") + "|k|slotin(?:sub)?frame",
    "frame": numbered("(?:nr|rx|system|radio)?frame(?:rx)?|sfn"),
    "subframe": numbered("subframe(?:rx)?|sf"),
    "time": measured(
        "t|(?:unix|epoch|utc|gps|elapsed|rel|abs|system|local|rx)?(?:date)?time(?:stamp)?(?:utc)?"
        "|elapsed|epoch|utc|seconds|(?:full|tv)?secs?",
        TIME,
    ),
}
SEGMENT = numbered("segment|pass|seq|sequence")
BEAM = numbered("(?:tx|rx)?(?:beam|ssb|ssblock|csirs|sector|codeword)s?(?:name|label)?")
BEAM += "|ssbri|cri|codebook(?:index|idx)"
PANEL = numbered("(?:tx|rx)?(?:panel|antenna|ant|array|port)")
LINK = numbered(
    "pci|cid|(?:phys|ps?)?cell(?:name)?|[eg]n(?:ode)?b|bs|basestation|trp|ap"
    "|ue|user|rnti|imsi|link|sta|mac|device"
)
VALID = "(?:is|meas(?:urement)?|report|data|sample|ssb?|beam|pilot|rx|power|rsrp|rssi|si?nr){0,3}"
VALID += "(?:(?:in)?valid(?:ity)?(?:flag|mask)?|ok|detected|decoded)|crc(?:ok|pass(?:ed)?)"
DIRECTION = measured(
    "(?:scan|pan|az|azimuth)?angles?|az|azimuths?|theta|phi|pan|aoa|aod|deg(?:rees?)?",
    ANGLE,
)
NONE = "(?!)"  # for a role that no one name stands for
INDEX = numbered("|unnamed0|row|sample|record|line")

# Patterns that `says` looks for.
POWER = "power|pwr|rsrp|rss|rsl|level|strength|energy"
RECEIVED = r"dbm|\bp ?rx\b"
RATIO = "si?nr"
NOT_POWER = (
    r"noise|interf|rsrq|cqi|mcs|delay|doppler|batter|thresh|best|total|valid"
    r"|\b(?:tx|transmit) ?p[ow]"
    r"|\b(?:phase|std|sigma|var|variance|max|min|low|high|err|error|offset|i|q|re|im|real|imag)\b"
)
_IDENTITY = r"pci\b|\b(?:nci|eci|n?cgi|c?rnti|imsi|bssid)\b|cell ?id"
_NO_IDENTITY = r"neigh|nbr|\bn ?cell|\b(?:n|num|number of|count|second|nd|target|candidate)\b"


def names_link(name: str) -> bool:
    """Tell whether a name, such as "Serving PCI", is that of the cell or the device measured."""
    words = _words(name)
    ends = ("".join(words[start:]) for start in range(len(words)))
    vague = any(re.fullmatch(LINK, end) for end in ends) and not says(name, f"{NOT_POWER}|beam")
    return bool(vague or says(name, _IDENTITY)) and not says(
        name, f"{_NO_IDENTITY}|{POWER}|{RATIO}"
    )


def plain_name(name: str) -> str:
    """Return a name with case, spaces and punctuation taken out."""
    return re.sub(r"[\W_]+", "", re.sub("[µμ]", "u", name.lower().replace("°", "deg")))


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("dB", " db").replace("°", " deg "))
    return [plain_name(word) for word in re.findall(r"[^\W\d_]+", spaced)]


def says(name: str, pattern: str) -> str | None:
    """Return what a pattern finds in a name's words, which are in lower case and spaced."""
    found = re.search(pattern, " ".join(_words(name)))
    return found[0] if found else None


def stated_unit(name: str, units: Collection[str]) -> str | None:
    """Return which of the units a name states: as a word of its own, or else at its end."""
    words = _words(name)
    for word in ["".join(words[-2:])] * (len(words) > 2) + words[::-1]:  # "mW" is two words
        for unit in units:
            if re.fullmatch(_SPELLINGS[unit], word):
                return unit
    ends = (u for u in units if u in (*ANGLE, "dbm", "db", "ghz", "mhz"))
    return next((u for u in ends if re.search(f"(?:{_SPELLINGS[u]})$", plain_name(name))), None)
