"""Writing a file so that it is never seen half written."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Replace the file at `path` in one step. If anything fails, the old file is left as it was."""
    if os.path.exists(path) and not os.path.isfile(path):  # a terminal or a pipe
        Path(path).write_text(text, encoding="utf-8")
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8", newline="\n") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def check_writable(path: str, inputs: Iterable[str]) -> None:
    """Refuse, before any long work, a path that cannot be written or is one of the inputs."""
    target = Path(path)
    if target.is_dir() or not target.absolute().parent.is_dir():
        raise ValueError(f"Cannot write {path}: give a file's name, in a folder that exists.")
    # Every file in an input folder is read, except the kinds that the commands write.
    places = [target] if target.suffix in (".json", ".html") else [target, target.absolute().parent]
    existing = [each for each in inputs if os.path.exists(each)]
    if target.exists() and any(place.samefile(each) for place in places for each in existing):
        raise ValueError(f"{path} is also an input, and would be overwritten. Choose another name.")
