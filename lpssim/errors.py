"""What the product says when it cannot go on, or doubts its input."""

import contextlib
import re
import warnings
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """Input that cannot be used. The message is one line, with the cause and the fix."""


class InputWarning(UserWarning):
    """Input that can be used, but may not mean what its user expects."""


class WorkerError(RuntimeError):
    """The workers cannot do the work: they keep dying, or run other versions."""


class NoAnswer(RuntimeError):
    """A command ran to its end and wrote its file, but found no answer that it can stand by."""


@contextlib.contextmanager
def under_key(key: str) -> Iterator[None]:
    """Put the key that is to blame before any refusal that does not start with one of its table."""
    try:
        yield
    except InputError as error:
        if re.match(rf"{re.escape(key.rpartition('.')[0])}\.[\w.]+: ", str(error)):
            raise
        raise InputError(f"{key}: {error}") from None


def warn(texts: Iterable[str]) -> None:
    """Pass a plan's warnings to the caller of a public function."""
    for text in texts:
        warnings.warn(text, InputWarning, stacklevel=3)
