"""Atomic output: everything is written aside, then all of it is put in place together."""

import contextlib
import os
import shutil
import signal
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from krigcli.errors import DataError, UsageError

PREFIX = ".krigcli-"
ABANDONED_AFTER = 10  # seconds; a newer folder may not have taken its lock yet


class Staging:
    """Each output gets a hidden folder beside it, so that the final rename stays on one disk."""

    def __init__(self) -> None:
        self._folders: dict[Path, Path] = {}
        self._locks = contextlib.ExitStack()

    def reserve(self, path: str, inputs: list[str]) -> None:
        """Make sure, before any work, that this output can be written."""
        target = _real(path)
        if target in self._folders:
            raise UsageError(f"'{path}' is named as an output twice. Give each result its own file.")
        try:
            if target.exists() and any(
                os.path.exists(source) and target.samefile(source) for source in inputs
            ):
                raise UsageError(f"'{path}' is both an input and an output. Write to another file.")
            if target.exists() and not target.is_file():
                raise UsageError(f"'{path}' is a folder or a device. Name a file, or use '-o -' for stdout.")
            if target.exists() and not os.access(target, os.W_OK):
                raise PermissionError(13, "the file is read-only")
            _sweep(target.parent)
            with _uninterrupted():  # a folder that is made but not yet listed would be left behind
                self._folders[target] = folder = Path(tempfile.mkdtemp(prefix=PREFIX, dir=target.parent))
        except FileNotFoundError:
            raise UsageError(
                f"'{path}' cannot be written: there is no folder '{Path(path).parent}'. Create it first."
            ) from None
        except OSError as error:
            raise DataError(f"'{path}' cannot be written: {error.strerror}. Choose another place.") from None
        self._locks.enter_context(_locked(folder, wait=False))

    @property
    def scratch(self) -> Path | None:
        """A place for working files on an output's disk; the temporary folder may be memory."""
        return next(iter(self._folders.values()), None)

    @contextlib.contextmanager
    def writing(self, path: str) -> Iterator[Path]:
        target = _real(path)
        try:
            yield self._folders[target] / target.name
        except OSError as error:
            raise DataError(
                f"'{path}' could not be written: {error.strerror or error}. "
                "No output was changed. Free some space, or write elsewhere."
            ) from None

    def commit(self) -> None:
        moves = []
        for target, folder in self._folders.items():
            with self.writing(str(target)):
                # A sidecar, such as a .prj, goes first, so that the main file never lacks it.
                for file in sorted(folder.iterdir(), key=lambda file: file.name == target.name):
                    destination = target.with_name(file.name)
                    with file.open("rb+") as stream:
                        os.fsync(stream.fileno())
                    if destination.exists():
                        file.chmod(stat.S_IMODE(destination.stat().st_mode))
                    moves.append((file, destination))
        with contextlib.ExitStack() as guards:
            # Two runs that share outputs then leave one run's set, not a mixture.
            for parent in sorted({target.parent for target in self._folders}):
                guards.enter_context(_locked(parent, wait=True))
            guards.enter_context(_uninterrupted())
            for file, destination in moves:
                file.replace(destination)
                # GDAL would trust its cached statistics of the file that was replaced.
                if destination.suffix in (".tif", ".tiff", ".asc", ".nc"):
                    destination.with_name(destination.name + ".aux.xml").unlink(missing_ok=True)

    def close(self) -> None:
        with _uninterrupted():
            for folder in self._folders.values():
                shutil.rmtree(folder, ignore_errors=True)
            self._locks.close()


def _real(path: str) -> Path:
    return Path(os.path.realpath(path))


@contextlib.contextmanager
def _locked(folder: Path, wait: bool) -> Iterator[bool]:
    """Yields whether the lock was had. Waiting is brief: a caller's own flock(1) may hold it."""
    if os.name != "posix" or not os.access(folder, os.R_OK):
        yield False
        return
    import fcntl

    descriptor, held = os.open(folder, os.O_RDONLY), False
    try:
        for _ in range(100 if wait else 1):
            with contextlib.suppress(OSError):
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held = True
                break
            time.sleep(0.01)
        yield held
    finally:
        os.close(descriptor)


def _sweep(parent: Path) -> None:
    """Remove what a killed run left. A live run holds the lock on its folder."""
    for folder in parent.glob(PREFIX + "????????"):
        with contextlib.suppress(OSError):
            if time.time() - folder.stat().st_mtime > ABANDONED_AFTER:
                with _locked(folder, wait=False) as abandoned:
                    if abandoned:
                        shutil.rmtree(folder)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    caught: list[int] = []
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    previous = {number: signal.signal(number, lambda number, _: caught.append(number)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
