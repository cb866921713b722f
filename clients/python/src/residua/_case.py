"""Turns a dict, a file or an example into the parts of a request."""

from __future__ import annotations

import gzip
import json
import os
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ._deck import read_includes
from ._transport import Transport

CaseLike = Mapping[str, Any] | str | os.PathLike[str]
FileLike = str | os.PathLike[str] | bytes


@dataclass
class Draft:
    """A case, where its files are looked for, and those that are known already."""

    text: bytes
    folder: Path = Path()
    files: dict[str, FileLike] = field(default_factory=dict)
    # The server's line numbers mean something only in a text that the user wrote.
    is_as_written: bool = False

    def document(self) -> dict[str, Any]:
        """Empty if the text cannot be parsed: the server says better what is wrong with it."""
        try:
            text = _decode(self.text)
            document = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
        except (ValueError, OSError, EOFError):
            return {}
        return dict(document)

    def override(self, overrides: Mapping[str, Any]) -> None:
        document = self.document()
        if not overrides or not document:
            return
        for key, value in overrides.items():
            *tables, last = key.split(".")
            table = document
            for name in tables:
                inner = table.get(name, {})
                table[name] = {"type": inner} if isinstance(inner, str) else inner
                table = table[name]
                if not isinstance(table, dict):
                    raise ValueError(f"{key!r} treats {name!r} as a table, which it is not")
            table[last] = value
        self.text, self.is_as_written = encode(document), False

    def named_files(self) -> dict[str, FileLike]:
        document = self.document()
        files: dict[str, FileLike] = {name: self.folder / name for name in _file_names(document)}
        files |= self.files

        def read(name: str) -> str:
            file = files.get(name) or _in_any_letter_case(self.folder / name)
            text = _decode(file if isinstance(file, bytes) else Path(file).read_bytes())
            files[name] = file
            return text

        if document.get("kind") == "reservoir":
            for deck in list(files):
                read_includes(deck, read)
        return files


def draft(case: CaseLike, transport: Transport) -> Draft:
    if isinstance(case, Mapping):
        return Draft(encode(case))
    path = Path(case).expanduser()
    if path.name.lower().removesuffix(".gz").endswith((".mtx", ".npz", ".rua", ".rsa", ".rza", ".rb", ".hb")):
        return Draft(encode({"kind": "linear", "name": path.name[:200], "matrix": {"file": path.name}}), path.parent)
    if path.name.lower().removesuffix(".gz").endswith(".data"):
        return Draft(encode({"kind": "reservoir", "name": path.name[:200], "deck": {"file": path.name}}), path.parent)
    if not path.is_file() and not path.suffix:
        for example in transport.json("GET", "examples")["examples"]:
            if example["name"] == case:
                files = {name: transport.read("GET", f"examples/{example['kind']}/{name}") for name in example["files"]}
                return Draft(example["case"].encode(), files=dict(files), is_as_written=True)
        raise FileNotFoundError(f"{str(case)!r} is neither a file nor an example of the gallery")
    return Draft(path.read_bytes(), path.parent, is_as_written=True)


def _in_any_letter_case(path: Path) -> Path:
    if path.exists() or path.parent == path:
        return path
    alike = [own for own in _in_any_letter_case(path.parent).iterdir() if own.name.lower() == path.name.lower()]
    return alike[0] if len(alike) == 1 else path


def _file_names(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        for key, inner in value.items():
            # A sweep lists its files, under a dotted key or a nested one.
            if str(key).rpartition(".")[2] == "file":
                yield from (name for name in (inner if isinstance(inner, list) else [inner]) if isinstance(name, str))
        value = list(value.values())
    if isinstance(value, list):
        for inner in value:
            yield from _file_names(inner)


def encode(document: Mapping[str, Any]) -> bytes:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return dict(value) if isinstance(value, Mapping) else os.fspath(value)

    return json.dumps(document, indent=2, default=plain, allow_nan=False).encode()


def _decode(data: bytes) -> str:
    """As the server reads a case: gzipped or not, in UTF-16, UTF-8 or Windows-1252, with any line ends."""
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    if data[:2] == b"\xff\xfe" or data[1:2] == b"\0":
        text = data.decode("utf-16-le")
    elif data[:2] == b"\xfe\xff" or data[:1] == b"\0":
        text = data.decode("utf-16-be")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
