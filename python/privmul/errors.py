"""The exceptions and warnings. Each message gives the cause, and then what to do about it."""

import inspect
import os
import warnings


class Error(Exception):
    """The base of all that privmul raises."""


class InputError(Error, ValueError):
    """An argument cannot be used."""


class ShapeError(InputError):
    """A matrix or vector has the wrong shape, or its columns do not match the library's names."""


class NotFiniteError(InputError):
    """A matrix or vector holds a NaN, an infinity or a missing value."""


class DocumentError(InputError):
    """A document, or its id, cannot be indexed."""


class PickError(InputError, LookupError):
    """The library has no such matrix, record or id."""


class SecretKeyError(Error):
    """A key is missing or wrong, or the manifest that it was given for is changed or not sealed."""


class FormatError(Error, ValueError):
    """Bytes are not a sound manifest, shard, query or ticket."""


class FileError(Error, OSError):
    """A file, a folder or an address cannot be used."""


class OutOfMemoryError(Error, MemoryError):
    """The system refused memory."""


class TooFewServersError(Error):
    """Too few servers were given, or answered. The message has a line for each that failed."""


class LieDetectedError(Error):
    """Some server lied, and the others are too few to make up for it. There is no result."""


class TruncatedError(Error):
    """A document that was looked up is longer than `max_bytes`."""


class InternalError(Error):
    """privmul has a bug."""


class PrivmulWarning(UserWarning):
    """The base of all that privmul warns of."""


class ServerWarning(PrivmulWarning):
    """A server failed or lied and the others made up for it, or nothing vouches for a result."""


class PrivacyWarning(PrivmulWarning):
    """Less is hidden than the arguments suggest."""


class AccuracyWarning(PrivmulWarning):
    """A result may have few digits, or a search may miss many hits."""


class InputWarning(PrivmulWarning):
    """An input was used, but perhaps not as it was meant."""


def _warn(category: type[PrivmulWarning], message: str) -> None:
    """Warns at the line that called this package."""
    package = os.path.dirname(__file__)
    frame = inspect.currentframe()
    level = 1
    while frame is not None and os.path.dirname(frame.f_code.co_filename) == package:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
