"""Messages name Python's keywords. The command prints them with its flags instead.

That is done here, since a message may come from a worker, which does not know who will read it.
Only forms that a column's name or a path would hardly have are changed.
"""

import re
import shlex
from ast import literal_eval

_KEYWORDS = (
    "algorithm|block_size|candidates|certify|checkpoint|columns|delta|effort|exclude|fixed|init|"
    "memory_limit|merge|metric|objective|scheduler|sites|standardize|storage_options|"
    "array|decimal|delimiter|encoding|pairs|scratch|sheet|skip_rows|thousands|weights|"
    "missing|series|transpose|max_distance|opening_cost|size_min|size_max|equal_sizes|demand"
)
_TEXT = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_VALUE = rf"True|False|[1-9][0-9]*|{_TEXT}|\[{_TEXT}(?:, {_TEXT})*\]"
_PHRASES = {
    "fit with nan_policy='omit'": "pass --omit-missing",
    "nan_policy='omit'": "--omit-missing",
    "`n_clusters`": "-k",
    "refine=False": "--no-refine",
    "select those two": "name just those two in --columns",
    "metric_params must": "--metric-param must",
}


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _with_value(found: re.Match[str]) -> str:
    keyword, value = found.groups()
    return _flag(keyword) + ("" if value == "True" else f" {value[1:-1]}")


def _reading_flag(found: re.Match[str]) -> str:
    keyword, value = found[1], literal_eval(found[2])
    if isinstance(value, bool):
        return _flag(keyword if value else f"no_{keyword}")
    if isinstance(value, list):
        value = ",".join(f'"{name}"' if "," in name else name for name in value)
    return f"{_flag(keyword)} {shlex.quote(str(value))}"


def in_flags(message: str) -> str:
    for python, command in _PHRASES.items():
        message = message.replace(python, command)
    for pattern, flag in (
        (rf"dkmed\.read\(\.\.\., (\w+)=({_VALUE})\)", _reading_flag),
        (rf"(?<!\S)({_KEYWORDS})=(True|'\w+')", _with_value),
        (r"^(max_distance)=(?=\d)", lambda found: f"{_flag(found[1])} "),
        (rf"(?:dkmed\.read's )?`({_KEYWORDS})`", lambda found: _flag(found[1])),
        (rf"^({_KEYWORDS})(?= must | has )", lambda found: _flag(found[1])),
    ):
        message = re.sub(pattern, flag, message)
    message = re.sub(r"metric_params=\{'(\w+)': '?(\w+)'?\}", r"--metric-param \1=\2", message)
    message = re.sub(r"(--[\w-]+(?: \w+)?) \(\1\)", r"\1", message)  # it gave both spellings
    return re.sub(r" \(n_samples=\d+\)", "", message)  # scikit-learn's checks look for that
