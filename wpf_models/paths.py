"""Paths and URLs as users give them."""

import glob
import os
import re
from pathlib import Path, PurePosixPath
from typing import Any, Self
from urllib.parse import unquote, urlsplit

from wpf_models.errors import SettingError

STANDARD_INPUT = "-"
HIDDEN = "***"
_SCHEME = re.compile(r"([A-Za-z][\w+.:-]+)://")
_DATABASES = ("postgresql", "postgres", "mysql", "mariadb", "sqlite", "mssql", "oracle", "duckdb")
# A password may hold a slash or an @, as AWS's secret keys do. A port is no password.
_LOGIN = re.compile(r"(\w+)://([^/?:]*:(?!:\w+://|\d+[/?]).*?|[^/?:]*)@(?=[^@/?]*(?:[/?]|$))")
# A database's password runs to the last @ before the parameters. If it holds a ?name= itself, it runs to the next @.
_DATABASE_LOGIN = re.compile(r"(\w+)://([^/:]*:(?!\d+/[^@]*\?\w+=)(?:(?:(?!\?\w+=).)*|.*?))@(?=[^@/?]*(?:[/?]|$))")
_PARAMETER = re.compile(r"([?&])([^=&?]+)=([^&]*)")
_PUBLIC_PARAMETERS = ("table", "schema", "host", "port", "sslmode", "driver", "region", "scheme", "endpoint_override")
_SECRET_NAME = r"(?:pass(?:word|wd)|pwd|secret|token|key|sessionid)"
_SECRET = re.compile(rf"(?i)([;#]\w*?{_SECRET_NAME}=)([^&;]*)")  # where JDBC and some servers put it
_AFTER_QUERY = re.compile(rf"(?i)(?:&(?:user|{_SECRET_NAME}|{'|'.join(_PUBLIC_PARAMETERS)})=[^&\s]*)+$")
_NO_URL = re.compile(r"(?i)(?:^|[\s;])(?:password|pwd) ?=|^\s*[\w+]+(?::?/|://)+[^/:@]*:[^/]*@")
_AZURE = ("abfs", "abfss", "az")  # there a container or an account stands before the @


class Address(str):
    """A URL, standard input or a pipe. It keeps what was `fetched` from it, so that all who read it get the same.

    Its text has no password or key, and a copy or a pickle of it is only that text. So it is safe to show and store.
    """

    url: str
    fetched: Any
    _secrets: list[str]

    def __new__(cls, url: str) -> Self:
        secrets: list[str] = []
        self = super().__new__(cls, _without_secrets(url, secrets))
        self.url, self.fetched, self._secrets = url, None, secrets
        return self

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)

    @property
    def name(self) -> str:
        if self == STANDARD_INPUT:
            return "standard input"
        table = re.search(r"[?&]table=([^&]+)", split_query(self)[0])
        return unquote(table[1] if table else PurePosixPath(re.split(r"\?(?=[\w.$%-]+=|\*\*\*$)", self)[0]).name)

    @property
    def stem(self) -> str:
        """A name from which to name a local file."""
        return re.sub(r"[^\w.-]+", "_", PurePosixPath(self.name).stem).strip("_.") or "data"

    def with_name(self, name: str) -> Path:
        """Return the place of a file that would be written beside a local one: the working folder."""
        return Path(name)

    def gist(self, error: BaseException) -> str:
        """Return a library's message on one line, without any part of a secret."""
        text = " ".join(str(error).replace(self.url, self).split())
        spellings = {spelt for secret in self._secrets for spelt in (secret, unquote(secret))}
        parts = {part for spelt in spellings for part in (spelt, *re.split(r"[@/:?#]", spelt)) if part}
        for part in sorted(parts, key=len, reverse=True):
            text = re.sub(rf"(?<!\w){re.escape(part)}(?!\w)", HIDDEN, text)
        return text[:300].rstrip(".") or type(error).__name__


class InMemory(Address):
    """A table from Python, where an option takes a place. Its text is only a name, and no run folder keeps it."""

    @classmethod
    def of(cls, table: Any, name: str) -> Self:
        self = cls(name)
        self.fetched = table
        return self


def is_url(given: object) -> bool:
    return isinstance(given, str) and _SCHEME.match(given) is not None


def is_database(url: str) -> bool:
    scheme = url.partition("://")[0].lower()
    if not is_url(url) or scheme in ("http", "https"):
        return False
    return scheme in _DATABASES or "+" in scheme or re.search(r"[?&](?:table|query)=", url) is not None


def split_query(url: str) -> tuple[str, str]:
    """Cut the SQL, which may hold any character, out of a database's URL. Only well-known parameters may follow it."""
    if not is_database(url) or not (found := re.search(r"[?&]query=", url)):
        return url, ""
    rest, query = url[: found.start()], url[found.start() :]
    if after := _AFTER_QUERY.search(query):
        return rest + query[0] + after[0][1:], "&" + query[1 : after.start()]
    return rest, query


def _without_secrets(url: str, secrets: list[str]) -> str:
    """Return the URL with HIDDEN for its password and for each parameter that may be a key. Add those to `secrets`."""

    def login(found: re.Match[str]) -> str:
        user, _, password = found[2].partition(":")
        if is_database(url) or found[1] in _AZURE:
            secrets.append(password)
            return f"{found[1]}://{user}{f':{HIDDEN}' * bool(password)}@"
        secrets.extend([user, password])
        return f"{found[1]}://{HIDDEN}@"

    def parameter(found: re.Match[str]) -> str:
        if found[2] in _PUBLIC_PARAMETERS:
            return found[0]
        secrets.append(found[3])
        return f"{found[1]}{found[2]}={HIDDEN}"

    def named(found: re.Match[str]) -> str:
        secrets.append(found[2])
        return found[1] + HIDDEN

    if not is_url(url):
        return url
    rest, query = split_query(url)
    place, mark, parameters = (_DATABASE_LOGIN if is_database(url) else _LOGIN).sub(login, rest).partition("?")
    if parameters and "=" not in parameters and url.lower().startswith("http"):
        secrets.append(parameters)
        parameters = HIDDEN
    return _SECRET.sub(named, place + _PARAMETER.sub(parameter, mark + parameters)) + query


def local_path(given: str | os.PathLike[str]) -> Path:
    """Return the path itself, or the one that a file: URL names. `Path` would take any other URL for a folder."""
    if not isinstance(given, str) or not (found := re.match(rf"{_SCHEME.pattern}|file:/", given)):
        return Path(given)
    from urllib.request import url2pathname  # it is slow to import

    parts = urlsplit(given, allow_fragments=False)
    if parts.scheme != "file" or parts.netloc not in ("", "localhost"):
        # The rest of the URL is not shown, since it may hold a password.
        raise SettingError(f"Only local files can be used here, and not a {found[1]}:// URL of another host.")
    return Path(url2pathname(parts.path + "?" * bool(parts.query) + parts.query))


def place_of(given: str | os.PathLike[str]) -> Path | Address:
    """Return where something is to be read."""
    if isinstance(given, Address):
        return given
    if given == STANDARD_INPUT or (is_url(given) and not str(given).startswith("file:")):
        return Address(str(given))
    path = local_path(given)
    if _NO_URL.search(str(given)) and not os.path.lexists(path):  # any other message would show it
        raise SettingError(
            "What was given as a file seems to hold a password, but is no URL. Write it as scheme://user:password@host/"
            "path, such as postgresql://reader@host/scada?table=NAME."
        )
    is_pipe = os.path.exists(path) and path.is_fifo()
    return Address(str(path)) if is_pipe else path


def is_place(text: str, folder: Path = Path()) -> bool:
    """Return whether a text that might be a column's name or a number names a URL or existing files."""
    path = os.path.join(folder, os.path.expanduser(text))
    if isinstance(text, InMemory) or is_url(text) or text == STANDARD_INPUT or os.path.isfile(path):
        return True
    return ("/" in text or "*" in text) and (os.path.exists(path) or any(glob.iglob(path, recursive=True)))


def place_from(folder: Path, given: str | os.PathLike[str]) -> Path | Address:
    """Return a place that a file in `folder` names."""
    place = place_of(given)
    return place if isinstance(place, Address) else folder / os.path.expanduser(place)


def recorded(given: str | os.PathLike[str]) -> str:
    """Return a place as a run's folder keeps it: an absolute path, or a URL without its secrets."""
    place = place_of(given)
    return str(place if isinstance(place, Address) else Path(os.path.expanduser(place)).resolve())
