"""URLs and other libraries' messages, without logins, query strings and storage options."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

# A password may hold any character, but what follows a port and a slash is a path.
_LOGIN = re.compile(r"(?<=://)(?:[^/:]*:(?![0-9]+/).*|[^/]*)@", re.DOTALL)
_URL_IN_TEXT = re.compile(r"://\S*[^\s'\",)]")
_SHORTEST_SECRET = 4  # hiding shorter texts would riddle the message


def shown_url(url: str) -> str:
    # Only on the web does # end the path: the name of an object in a bucket may hold one.
    return re.split("[?#]" if is_web(url) else "[?]", _LOGIN.sub("", url))[0]


def is_web(url: str) -> bool:
    return url.lower().startswith(("http://", "https://"))


def redacted(text: str, url: str, options: Mapping[str, Any]) -> str:
    """A message about `url`, on one line."""
    text = " ".join(_URL_IN_TEXT.sub(lambda found: shown_url(found[0]), text).split())
    in_url = _LOGIN.findall(url) + url.split("?")[1:]
    parts = [part for found in in_url for part in re.split("[:@&/]", found)]
    for secret in sorted([*_texts_in(options), *parts], key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return text


class _Options(dict):
    def __repr__(self) -> str:
        return repr(dict.fromkeys(self, "..."))


class _Url(str):
    def __repr__(self) -> str:
        return repr(shown_url(self))


def discreet(value: Any) -> Any:
    """Storage options or a URL as an equal value whose repr shows no secret."""
    if type(value) is dict:
        return _Options(value)
    if type(value) is str and "://" in value and shown_url(value) != value:
        return _Url(value)
    return value


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(item)
