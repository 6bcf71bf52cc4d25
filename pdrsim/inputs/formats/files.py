"""An input file: unpacked, decoded, and kept within limits."""

import gzip
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pdrsim.support.errors import InputError
from pdrsim.support.wording import byte_size, quote, suggest

LARGEST_FILE = 10**9
FREE_UNPACKING = 32 * 10**6  # Past this size, a packed file may grow by GREATEST_RATIO at most.
GREATEST_RATIO = 200
DEEPEST_NESTING = 64
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
XML_ENCODING = re.compile(rb"\s*<\?xml[^>]*encoding=[\"'](?!utf|UTF)([\w.-]+)")


@dataclass
class InputFile:
    path: Path
    encoding: str | None = None
    largest: int = LARGEST_FILE
    sheet: str | None = None

    def place(self, line: int | str | None = None) -> str:
        if line is None:
            return str(self.path)
        sheet = f", sheet {quote(self.sheet)}" if self.sheet else ""
        return f"{self.path}{sheet}, {line if isinstance(line, str) else f'line {line}'}"

    def error(self, message: str, line: int | str | None = None) -> InputError:
        return InputError(f"{self.place(line)}: {message}")

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """A library can raise nearly anything at a damaged file, and warns of mere styles."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except InputError:
            raise
        except Exception as error:
            cause = f"this is no readable {kind} ({quote(error)})."
            raise self.error(f"{cause} Save it again, or as CSV.") from None

    @property
    def suffix(self) -> str:
        return Path(self.path.name.lower().removesuffix(".gz")).suffix

    @cached_property
    def data(self) -> bytes:
        try:
            with self.path.open("rb") as file:
                if (size := self.path.stat().st_size) > self.largest:
                    raise self._too_large(self.largest)
                data = file.read(size + 1 if self.path.is_file() else 10**8)
        except FileNotFoundError:
            raise self.error(f"no such file. {self._nearest_name()}") from None
        except InputError:
            raise
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise self.error(f"it cannot be read ({cause}). Name a readable file.") from None
        return self._unpacked(data) if data.startswith(b"\x1f\x8b") else data

    def _nearest_name(self) -> str:
        try:
            names = [entry.name for entry in self.path.parent.iterdir() if entry.is_file()]
        except OSError:
            names = []
        guess = suggest(self.path.name, names)
        return guess.split("?")[0] + "?" if "?" in guess else "Check its name and its folder."

    def unpacking_limit(self, packed: int) -> int:
        return min(self.largest, max(FREE_UNPACKING, GREATEST_RATIO * packed))

    def _unpacked(self, data: bytes) -> bytes:
        limit, size = self.unpacking_limit(len(data)), 0
        with self.parsing("gzip file"), gzip.open(io.BytesIO(data)) as stream:
            while block := stream.read(1 << 20):  # Measure it first, keeping nothing.
                if (size := size + len(block)) > limit:
                    raise self._too_large(limit)
            return gzip.decompress(data)

    def _too_large(self, limit: int) -> InputError:
        return self.error(
            f"it holds more than {byte_size(limit)}, which is the limit for this file. "
            "Make it smaller, or unpack it first if it is genuine."
        )

    @cached_property
    def codec(self) -> str | None:
        """None if the bytes are no text."""
        if self.encoding or (self.data.isascii() and b"\0" not in self.data):
            return self.encoding or "utf-8"
        import chardet  # The library's models take a while to load, and plain ASCII needs none.

        found = chardet.detect(self.data, include_encodings=ENCODINGS, max_bytes=len(self.data))
        if found["encoding"] != "utf-8" and (declared := XML_ENCODING.match(self.data)):
            return declared[1].decode()
        return found["encoding"]

    @cached_property
    def text(self) -> str:
        """The content, with every line ending in \\n."""
        try:
            text = self.data.decode(self.codec) if self.codec else "\0"
        except LookupError:
            raise self.error(f"no encoding is called {quote(self.codec)}. Try cp1252.") from None
        except UnicodeError as error:
            raise self.error(f"it is not valid {self.codec} ({error}). Save it as UTF-8.") from None
        if "\0" in text:
            raise self.error(
                "this is not text. Pickles and the like are not read: save it as CSV or xlsx."
            )
        text = text.replace("\ufeff", "").removesuffix("\x1a")
        if "\r" not in text:
            return text
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")

    def lines(self, comment: str) -> list[tuple[int, str]]:
        """The numbered lines that have anything before a comment."""
        stripped = (line.partition(comment)[0].strip() for line in self.text.split("\n"))
        return [(number, line) for number, line in enumerate(stripped, 1) if line]
