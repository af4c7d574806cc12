"""Finds the files of a program that a task starts, whose own reading cannot be watched.

They are those that its command names, and those that their source names in turn, in any language.
"""

import json
import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from mcp_evals.project.discover import project_files
from mcp_evals.project.file_hashes import READ_UP_TO
from mcp_evals.versions.snapshot import SOURCE_SUFFIXES, is_clutter

_QUOTED = re.compile(r"""["'`]([\w@~#./-][^"'`\n*]{0,200})["'`*]""")
_BARE_PATH = re.compile(r"[\w.-]*[./][\w./-]*\w")
_IMPORT = re.compile(r"(?:from +([\w.]+) +)?\bimport +(\([^)]*|[^\n;#]*)")
# An entry of `paths` in tsconfig.json or of `imports` in package.json, with its first target.
_ALIAS = re.compile(r'"([^"*]+)(?:\*[^"]*)?"\s*:\s*(?:\[\s*|(?="\./))"([^"*]*)')
_BASE_URL = re.compile(r'"baseUrl"\s*:\s*"([^"]*)"')
_NODE_SUFFIXES = (".js", ".mjs", ".cjs", ".jsx", ".ts", ".mts", ".cts", ".tsx")
_ENDINGS = (".js", ".ts", ".mjs", ".cjs", ".mts", ".tsx", ".jsx", ".json", ".py", ".rb")
_ENTRY_FILES = ("index.js", "index.ts", "index.tsx", "index.mjs", "__init__.py", "__main__.py")
# What a build tool runs when its command does not say.
_IMPLIED = {"cargo": "src/", "go": "./...", "make": "Makefile", "dotnet": "./..."}
_SCRIPT_RUNNERS = ("npm", "pnpm", "yarn", "bun")
_MOST_IN_FOLDER = 2000


def named_files(top: Path, commands: Iterable[tuple[str, str]]) -> set[str]:
    """`commands` are working folders, each with a word of a command. Files are named from `top`."""
    by_folder: dict[str, list[str]] = {}
    for folder, word in commands:
        by_folder.setdefault(folder, []).append(word)
    found: set[str] = set()
    for folder, words in by_folder.items():
        inside = Path(folder).is_relative_to(top)
        found |= _FileSearch(top, Path(folder).relative_to(top).as_posix() if inside else None).follow(words)
    return found


class _FileSearch:
    def __init__(self, top: Path, working_folder: str | None) -> None:
        self._top = top
        self._bases = (
            [] if working_folder is None else [working_folder, posixpath.join(working_folder, "src")]
        )
        self._entries = cache(self._read_folder)
        self._aliases = cache(self._read_aliases)

    def follow(self, words: list[str]) -> set[str]:
        words = [part.strip("\"'") for word in words for part in {word, *re.split(r"[\s=;&|]+", word)}]
        programs = {Path(word).stem for word in words}
        words += [implied for program, implied in _IMPLIED.items() if program in programs]
        if self._bases and programs.intersection(_SCRIPT_RUNNERS):
            words += self._scripts(words)
        modules = [word.replace(".", "/") for word in words] if "-m" in words else []
        waiting = [
            file
            for word in [*words, *modules]
            for file in self._resolve(word, self._bases, whole_folder="/" in word)
        ]
        found: set[str] = set()
        while waiting:
            if (file := waiting.pop()) not in found:
                found.add(file)
                waiting += self._named_in(file)
        return found

    def _scripts(self, words: list[str]) -> list[str]:
        with suppress(OSError, ValueError, AttributeError):
            scripts = json.loads((self._top / self._bases[0] / "package.json").read_bytes()).get(
                "scripts", {}
            )
            return [part for name, line in scripts.items() if name in words for part in line.split()]
        return []

    def _named_in(self, file: str) -> Iterator[str]:
        path, suffix = self._top / file, posixpath.splitext(file)[1]
        try:
            if (suffix and suffix not in SOURCE_SUFFIXES) or path.stat().st_size > READ_UP_TO:
                return
            text = path.read_text(encoding="utf-8")
        except (OSError, UnicodeError):
            return
        bases = [posixpath.dirname(file), *self._bases]
        for quoted in set(_QUOTED.findall(text)):
            # A template such as `prompts/${name}.md` names its folder.
            yield from self._resolve(re.split(r"\$?\{|%s", quoted)[0], bases, whole_folder=True)
            for alias, target in self._aliases(bases[0]) if suffix in _NODE_SUFFIXES else ():
                if quoted.startswith(alias):
                    yield from self._resolve(target + quoted.removeprefix(alias), ["."], whole_folder=False)
        if suffix in (".ts", ".mts", ".cts", ".tsx"):
            yield from self._above(bases[0], "tsconfig.json")
        mentions = set(_BARE_PATH.findall(text)) if suffix in (".sh", "") else set()
        mentions |= set(map(_as_path, re.findall(r" -m +([\w.]+)", text)))
        if suffix == ".py":
            mentions.add("__init__.py")
        for package, names in _IMPORT.findall(text) if suffix == ".py" else ():
            prefix = f"{package}." if package.strip(".") else package
            mentions |= {
                _as_path(package),
                *(_as_path(prefix + name) for name in re.findall(r"[\w.]+", names)),
            }
        for mention in mentions:
            yield from self._resolve(mention.lstrip("/"), bases, whole_folder=False)

    def _above(self, folder: str, *names: str) -> Iterator[str]:
        for place in (PurePosixPath(folder), *PurePosixPath(folder).parents):
            yield from filter(self._is_file, (str(place / name) for name in names))

    def _read_aliases(self, folder: str) -> list[tuple[str, str]]:
        """How an import in this folder may begin, each with the path that it then stands for."""
        aliases = []
        for file in self._above(folder, "tsconfig.json", "tsconfig.base.json", "package.json"):
            # A tsconfig.json may hold comments, and is then no JSON.
            text = (self._top / file).read_text(encoding="utf-8", errors="replace")
            base = posixpath.join(posixpath.dirname(file), *_BASE_URL.findall(text)[:1])
            entries = [*_ALIAS.findall(text), *([("", "")] if _BASE_URL.search(text) else [])]
            aliases += [(alias, posixpath.join(base, target)) for alias, target in entries]
        return aliases

    def _resolve(self, word: str, bases: list[str], *, whole_folder: bool) -> Iterator[str]:
        if word.startswith(f"{self._top}{os.sep}"):
            word, bases = Path(word).relative_to(self._top).as_posix(), ["."]
        if word.endswith("./...") and bases:
            yield from (
                file for file in self._below(bases[0]) if posixpath.splitext(file)[1] in SOURCE_SUFFIXES
            )
        for base in {".", *bases}:
            # A workspace's own package is a link in node_modules.
            if (
                "node_modules" in self._entries(posixpath.normpath(base))
                and (link := self._top / base / "node_modules" / word).is_symlink()
                and (package := link.resolve()).is_relative_to(self._top)
            ):
                yield from (
                    file
                    for file in self._below(package.relative_to(self._top).as_posix())
                    if posixpath.splitext(file)[1] in SOURCE_SUFFIXES and not is_clutter(file)
                )
        # Aliases of the source folder, and the slash of `__dirname + "/data.json"`.
        word = re.sub(r"^(?:[@~]/|/)", "", word)
        for name in {posixpath.normpath(posixpath.join(base, word)) for base in bases if word.strip("./")}:
            if name.startswith("..") or is_clutter(name) or ".git" in name.split("/"):
                continue
            # TypeScript imports a.ts as a.js.
            typed = re.sub(r"\.(m|c)?js$", r".\1ts", name)
            forms = [name, typed, f"{typed}x", *(name + ending for ending in _ENDINGS)]
            entries = [f"{name}/{entry}" for entry in _ENTRY_FILES if self._is_file(f"{name}/{entry}")]
            yield from (*filter(self._is_file, forms), *entries)
            if whole_folder and not entries and name not in self._bases and self._entries(name):
                yield from self._below(name)

    def _below(self, folder: str) -> Iterator[str]:
        if (self._top / folder / "pyvenv.cfg").exists():
            return
        for _, path in zip(range(_MOST_IN_FOLDER), project_files(self._top / folder), strict=False):
            yield path.relative_to(self._top).as_posix()

    def _is_file(self, name: str) -> bool:
        folder, last = posixpath.split(name)
        return self._entries(folder).get(last, False)

    def _read_folder(self, folder: str) -> dict[str, bool]:
        """Whether each of its entries is a file. A virtual environment holds none of the project's."""
        try:
            if any((above / "pyvenv.cfg").exists() for above in (self._top / folder).parents[:2]):
                return {}
            return {entry.name: entry.is_file() for entry in os.scandir(self._top / folder)}
        except (OSError, ValueError):
            return {}


def _as_path(module: str) -> str:
    """Such as ../shop/tools for ..shop.tools."""
    name = module.lstrip(".")
    return "../" * (len(module) - len(name) - 1) + name.replace(".", "/")
