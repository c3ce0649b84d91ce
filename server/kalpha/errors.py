"""The errors that a user can act on."""

from collections.abc import Iterable
from difflib import get_close_matches


class KalphaError(Exception):
    """Names the thing, the cause and the way out. It is shown without a traceback."""

    http_status = 422


class NotSignedIn(KalphaError):
    http_status = 401


class NotFound(KalphaError):
    http_status = 404


class Conflict(KalphaError):
    """The request is right, but something else has to be settled first."""

    http_status = 409


class Unavailable(KalphaError):
    """A part that the request needs is down, and the same request may work later."""

    http_status = 503


class Unconfirmed(Unavailable):
    """A command was sent, and it is not known whether it has been applied."""


def suggest(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """A sentence that offers the choice nearest to a misspelt word."""
    by_folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), by_folded, n=20, cutoff=0.75)
    if not close:
        return otherwise
    begin_alike = [choice for choice in close if choice[:4] == word.casefold()[:4]]
    nearest = (begin_alike or close)[0]
    return f"Did you mean {by_folded[nearest]!r}?"
