"""Outputs that never appear half written or replace a file silently, locks, and HDF5 files."""

import errno
import itertools
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pdrsim.support.errors import InputError, RunError
from pdrsim.support.wording import quote

# Other programs choose how to open a file by these.
TELLING_SUFFIXES = (
    *(".csv", ".tsv", ".json", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".h5", ".hdf5"),
    *(".html", ".htm", ".xml", ".yaml", ".yml", ".pdf", ".docx", ".gz", ".zip"),
    *(".png", ".svg", ".gif", ".jpg", ".jpeg", ".mp4"),
)
CSV, HTML, HDF5 = (".csv",), (".html", ".htm"), (".h5", ".hdf5")
# Deflate, shuffle, Fletcher's checksum, szip, n-bit, scale-offset and LZF come with h5py.
BUILT_IN_FILTERS = {1, 2, 3, 4, 5, 6, 32000}


class NameTaken(InputError):
    """Another file has the name of an output."""


@dataclass(frozen=True)
class Output:
    """A default name gets a number when it is taken. A name that the user gave needs `force`."""

    path: Path
    named: bool = True
    force: bool = False
    suffixes: tuple[str, ...] = ()  # The suffixes that suit the content, if its kind is known.

    def check(self) -> None:
        if not self.named:
            return
        suffix = self.path.suffix.lower()
        if self.suffixes and suffix in TELLING_SUFFIXES and suffix not in self.suffixes:
            raise InputError(
                f"{self.path} would not hold what {suffix} promises. End the name in "
                f"{' or '.join(self.suffixes)}."
            )
        if os.path.isdir(self.path):
            raise InputError(f"{self.path} is a folder. Name a file to write.")
        if os.path.exists(self.path) and not os.path.isfile(self.path):
            raise InputError(f"{self.path} is a device or a pipe. Name an ordinary file to write.")
        if os.path.lexists(self.path) and not self.force:
            raise self._exists()
        if in_use(self.path):
            raise NameTaken(
                f"{self.path} is still being written by another run. Let it end, or stop it."
            )

    def _exists(self) -> NameTaken:
        return NameTaken(
            f"{self.path} already exists. Choose another name, or replace it with --force."
        )

    def draft(self) -> Path:
        """A new, empty file beside the output."""
        self.check()
        draft = self.path.with_name(f".{uuid.uuid4().hex[:12]}.part")
        try:
            draft.parent.mkdir(parents=True, exist_ok=True)
            draft.touch()
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written: {error.strerror}. Choose another folder."
            ) from None
        return draft

    def publish(self, draft: Path) -> Path:
        """Give a draft its final name, unless that has been taken meanwhile, and return it."""
        path = self.path
        if not self.named:
            path = next(filter(_claim, self.numbered()))
        elif self.force:
            self.check()
        else:
            self.claim()
        os.replace(draft, path)
        return path

    def claim(self) -> None:
        """Take the name with an empty file. Of several processes, only one can."""
        if not _claim(self.path):
            raise self._exists()

    def numbered(self) -> Iterator[Path]:
        yield self.path
        for number in itertools.count(2):
            yield self.path.with_stem(f"{self.path.stem}-{number}")

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """If the name is taken meanwhile, the work is kept under a numbered one."""
        draft = self.draft()
        try:
            yield draft
            try:
                self.publish(draft)
            except NameTaken:
                raise NameTaken(
                    f"{self.path} was written by another command meanwhile, so this one's output "
                    f"is in {Output(self.path, named=False).publish(draft)}. Give each command a "
                    "name of its own."
                ) from None
        except OSError as error:
            raise RunError(
                f"{self.path} could not be written: {error.strerror}. "
                "Free some space or choose another folder."
            ) from None
        finally:
            draft.unlink(missing_ok=True)


def _claim(path: Path) -> bool:
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def room_to_grow(path: Path) -> float:
    """How many more bytes the file can take."""
    room = float(shutil.disk_usage(path.parent).free)
    with suppress(ImportError):
        import resource

        if (largest := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) != resource.RLIM_INFINITY:
            room = min(room, largest - path.stat().st_size)
    return room


def mark_in_use(descriptor: int) -> None:
    """The mark lasts until this process closes the file, or dies. HDF5's own locks are separate."""
    with suppress(ImportError, OSError):
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)


def drop_reading_lock(descriptor: int) -> None:
    """On NFS and the BSDs, the lock that HDF5 takes for a reader looks like the writer's mark."""
    with suppress(ImportError, OSError):
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_UN)


def in_use(path: Path) -> bool:
    try:
        import fcntl

        with path.open("r+b") as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except (ImportError, OSError):
        pass
    return False


def outside_reference(file: Any) -> str | None:
    """What in the file reaches outside it, if anything does. No data is read."""
    import h5py

    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    for name, kind in links:
        label = quote(name.decode(errors="replace"))
        if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT):
            return f"{label} is a link to another file"
        if kind == h5py.h5l.TYPE_HARD and isinstance(item := file[name], h5py.Dataset):
            storage = item.id.get_create_plist()
            if storage.get_external_count() or storage.get_layout() == h5py.h5d.VIRTUAL:
                return f"{label} is stored in another file"
            filters = {storage.get_filter(n)[0] for n in range(storage.get_nfilters())}
            if filters - BUILT_IN_FILTERS:
                return f"{label} needs a filter plug-in"
    return None


def open_file(path: Path, mode: str, **options: Any) -> Any:
    """Some Lustre and NFS mounts have no locks. A commit, not a lock, keeps a reader safe."""
    import h5py

    try:
        return h5py.File(path, mode, **options)
    except OSError as error:
        if error.errno != errno.ENOLCK and f"errno = {errno.ENOLCK}" not in str(error):
            raise
        return h5py.File(path, mode, locking=False, **options)
