"""The grammar of an option line: a keyword, perhaps qualifiers, perhaps a value."""

import difflib
import json
import re
from typing import NamedTuple

# Capitals mark the shortest abbreviation, a word without any may be left out, and `|` separates
# spellings. Each phrase has the option that it sets, and the value that it implies if any.
_CHECK = "check at variable|column|col"
_PHRASES: dict[str, tuple[str, object]] = {
    "AUtomatic scaling": ("automatic_scaling", True),
    "CEntral difference interval": ("central_difference_interval", None),
    "COLd start": ("warm_start", False),
    "COVariance": ("covariance", True),
    "CRash tolerance": ("crash_tolerance", None),
    "DEFAULTS": ("defaults", True),
    "DERivative level": ("derivative_level", None),
    "DIFFerence interval": ("difference_interval", None),
    "EValuation|EValuations limit": ("evaluation_limit", None),
    "FEasibility tolerance": ("feasibility_tolerance", None),
    "FUnction precision": ("function_precision", None),
    "Hessian": ("hessian", True),
    "HIstory": ("history", True),
    "INfinite Bound size": ("infinite_bound_size", None),
    "INfinite Step size": ("infinite_step_size", None),
    "ITERation|ITERations|ITERS|ITNS limit": ("major_iteration_limit", None),
    "LINE search tolerance": ("line_search_tolerance", None),
    "LINESearch tolerance": ("line_search_tolerance", None),
    "LINEAR Feasibility tolerance": ("linear_feasibility_tolerance", None),
    "LIST": ("list", True),
    "MAjor ITeration|ITerations|ITERS|ITNS limit": ("major_iteration_limit", None),
    "MAjor Print level": ("major_print_level", None),
    "MINor ITERation|ITERations|ITERS|ITNS limit": ("minor_iteration_limit", None),
    "MINor Print level": ("minor_print_level", None),
    "MOnitoring file": ("monitoring_file", None),
    "NOLIST": ("list", False),
    "NONlinear Feasibility tolerance": ("nonlinear_feasibility_tolerance", None),
    "OPtimality tolerance": ("optimality_tolerance", None),
    "PRINT File": ("print_file", None),
    "PRINT level": ("major_print_level", None),
    "SCale hessian": ("scale_hessian", True),
    "SEnsitivity": ("sensitivity", True),
    f"STArt Constraint|Constraints {_CHECK}": ("start_constraint_check_at_variable", None),
    f"STArt Objective {_CHECK}": ("start_objective_check_at_variable", None),
    "STep limit": ("step_limit", None),
    f"STOp Constraint|Constraints {_CHECK}": ("stop_constraint_check_at_variable", None),
    f"STOp Objective {_CHECK}": ("stop_objective_check_at_variable", None),
    "SUMMARY File": ("summary_file", None),
    "TIme limit": ("time_limit", None),
    "VErify": ("verify_level", 3),
    "VErify Constraint|Constraints gradients": ("verify_level", 2),
    "VErify Gradients": ("verify_level", 3),
    "VErify Level": ("verify_level", None),
    "VErify Objective gradients": ("verify_level", 1),
    "Warm start": ("warm_start", True),
}

_WORD = re.compile(r"[\s=_]*([a-z]+)(?=[\s=_]|$)", re.IGNORECASE)
_COMMENT = re.compile(r'((?:"(?:[^"\\]|\\.)*+"|[^*])*+)')
_NUMBER = re.compile(r"([+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++))(?:[edq]([+-]?[0-9]+)|([+-][0-9]+))?")
_SWITCHES = dict.fromkeys(("yes", "y", "true", "on"), True)
_SWITCHES |= dict.fromkeys(("no", "n", "false", "off"), False)
_PRODUCT = re.compile(
    r"[^*]*[0-9.]\s*\*\*?\s*[(+-]*\.?[0-9][0-9.edq+\-/() ]*(\*.*)?", re.IGNORECASE
)
_LONGEST_LINE = 4096


class Setting(NamedTuple):
    name: str
    implied: object
    text: str


def without_comment(line: str) -> str:
    match = _COMMENT.match(line[: _LONGEST_LINE + 1])
    assert match is not None
    return match[1].strip()


def looks_like_product(line: str) -> bool:
    """Whether the star that starts the comment seems to be arithmetic, as in `5*60`."""
    return len(line) <= _LONGEST_LINE and _PRODUCT.fullmatch(line) is not None


def parse_line(line: str) -> Setting:
    """The option that a line names, and the text of its value."""
    if len(line) > _LONGEST_LINE:
        raise ValueError(f"an option is at most {_LONGEST_LINE} characters long")
    words, ends = [], [0]
    while match := _WORD.match(line, ends[-1]):
        words.append(match[1].lower())
        ends.append(match.end())
    used = {phrase: _words_used(phrase, words) for phrase in _PHRASES}
    phrase = max(used, key=used.__getitem__)
    name, implied = _PHRASES[phrase]
    text = re.sub(r"^[\s=]+", "", line[ends[max(used[phrase], 0)] :])
    is_word = text[:1].isalpha() and text.lower() not in (*_SWITCHES, "inf", "infinity")
    is_path = name == "monitoring_file" and (used[phrase] == 2 or "=" in line)
    is_whole = used[phrase] == len(phrase.split()) or (
        used[phrase] > 0 and "=" in line[: -len(text)]
    )
    if is_word and not is_path and is_whole and text.isalpha():
        raise ValueError(f"{title(name)} takes a number, or Yes or No, and not {text!r:.60}")
    if used[phrase] <= 0 or text.startswith("_") or (is_word and not is_path):
        raise ValueError(_no_such_option(line, words))
    return Setting(name, implied, text)


def parse_value(text: str) -> bool | int | float:
    """A number in any of Fortran's forms, or Yes or No."""
    plain = text.lower().replace("\N{MINUS SIGN}", "-")
    if plain in _SWITCHES:
        return _SWITCHES[plain]
    if re.fullmatch(r"[+-]?[0-9]{1,30}", plain):
        return int(plain)
    if match := _NUMBER.fullmatch(plain):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if plain.lstrip("+-") in ("inf", "infinity"):
        return float(plain)
    if re.search(r"[0-9],|,[0-9]", plain):
        raise ValueError(
            f"{text!r} has a comma: write a point for a decimal comma, and no thousands separator"
        )
    raise ValueError(f"{text!r} is not a number" if text else "a value is missing")


def parse_destination(text: str) -> int | str:
    """A Fortran unit number, which is -1 for None, or a path that may be in double quotes."""
    if text.startswith('"'):
        try:
            return str(json.loads(text))
        except ValueError:
            return text.strip('"')
    if text.lower() in ("none", "no", "off"):
        return -1
    if not text or re.fullmatch(r"[+\N{MINUS SIGN}-]?[0-9][0-9.,]*", text):
        unit = parse_value(text)
        if unit != int(unit):
            raise ValueError(f"{text!r} is not a unit number")
        return int(unit)
    return text


def title(name: str) -> str:
    """The keyword of an option, from its attribute."""
    return name.replace("_", " ").title()


def _words_used(phrase: str, words: list[str]) -> int:
    """How many leading words belong to the phrase. Negative if a word that it needs is absent."""
    used = 0
    for slot in phrase.split():
        word = words[used] if used < len(words) else ""
        if word and any(_abbreviates(word, spelling) for spelling in slot.split("|")):
            used += 1
        elif not slot.islower():
            return -1 - used
    return used


def _abbreviates(word: str, spelling: str) -> bool:
    return len(word) >= sum(map(str.isupper, spelling)) and spelling.lower().startswith(word)


def _no_such_option(line: str, words: list[str]) -> str:
    keywords = [" ".join(slot.split("|")[0] for slot in p.split()).title() for p in _PHRASES]

    def is_begun(keyword: str) -> bool:
        parts = keyword.lower().split()
        return 0 < len(words) <= len(parts) and all(map(str.startswith, parts, words))

    begun = list(filter(is_begun, keywords))
    if len(begun) > 1:
        return f"the option is ambiguous: it could be {' or '.join(begun)}"
    written = " ".join(re.findall(r"[a-z]+", line[:80].lower())).title()
    nearest = begun or difflib.get_close_matches(written, keywords, n=1, cutoff=0)
    return f"unknown option: the nearest keyword is {nearest[0]}"
