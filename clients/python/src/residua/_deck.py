"""Follows the INCLUDE keywords of an Eclipse deck."""

from __future__ import annotations

import re
from collections.abc import Callable

_COMMENT = re.compile(r"--.*")
_WORD = r"""(?:'([^'\n]*)'|"([^"\n]*)"|(\S+))"""
# Either the records of PATHS, or the name that follows INCLUDE.
_KEYWORD = re.compile(rf"^[ \t]*(?:PATHS\s(.*?)^[ \t]*/|INCLUDE\s+{_WORD})", re.IGNORECASE | re.MULTILINE | re.DOTALL)


def read_includes(deck: str, read: Callable[[str], str]) -> None:
    """Calls `read` once for the deck and for each file in it, with the name that the server will look for."""
    aliases: dict[str, str] = {}
    seen: set[str] = set()

    def visit(name: str) -> None:
        if name in seen:
            return
        seen.add(name)
        try:
            text = _COMMENT.sub("", read(name))
        except (OSError, ValueError, EOFError):
            # The server says which line asks for it.
            return
        for paths, *included in _KEYWORD.findall(text):
            for line in paths.splitlines():
                words = ["".join(word) for word in re.findall(_WORD, line)]
                aliases.update(zip(words[:1], words[1:2], strict=False))
            if any(included):
                visit(_resolved(deck, "".join(included).strip(), aliases))

    visit(deck)


def _resolved(deck: str, path: str, aliases: dict[str, str]) -> str:
    path = re.sub(r"^\$([^/\\]*)", lambda alias: aliases.get(alias[1], alias[0]), path).replace("\\", "/")
    folder = "/" if path.startswith("/") else deck[: deck.rfind("/") + 1]
    return folder + "/".join(part for part in path.split("/") if part not in ("", "."))
