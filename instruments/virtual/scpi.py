"""What the twins share: stored settings, an error queue, and being served on a port."""

import threading
from contextlib import AbstractContextManager
from typing import ClassVar

from instruments.virtual.server import serving


class Refused(Exception):
    """A command that the unit ignores, with its SCPI error number."""

    def __init__(self, code: int) -> None:
        self.code = code


UNKNOWN, CONFLICT, OUT_OF_RANGE, TOO_MUCH, BAD_WORD = -113, -221, -222, -223, -224
_ERROR_TEXTS = {
    0: "No error",
    UNKNOWN: "Undefined header",
    CONFLICT: "Settings conflict",
    OUT_OF_RANGE: "Data out of range",
    TOO_MUCH: "Too much data",
    BAD_WORD: "Illegal parameter value",
}
SWITCH = ("OFF", "ON")


def number_within(text: str, low: float, high: float) -> float:
    try:
        value = float(text)
    except ValueError:
        raise Refused(BAD_WORD) from None
    if not low <= value <= high:
        raise Refused(OUT_OF_RANGE)
    return value


class Twin:
    """A refused command changes nothing and queues an error; a refused query gets no reply."""

    identity: str
    termination: ClassVar[str] = "\n"
    idle_limit_s: ClassVar[float | None] = None
    one_client: ClassVar[bool] = False
    error_format: ClassVar[str] = '{code:+d},"{text}"'
    error_queue_length: ClassVar[int] = 20
    level_format: ClassVar[str] = "+.6E"
    # The words that a reply spells differently from a command.
    spellings: ClassVar[dict[str, str]] = {"OFF": "0", "ON": "1"}
    # The words that each setting takes; the first holds at power-on.
    choices: ClassVar[dict[str, tuple[str, ...]]] = {}

    def __init__(self) -> None:
        self.words = {name: words[0] for name, words in self.choices.items()}
        self.levels: dict[str, float] = {}
        self.errors: list[int] = []
        self.lock = threading.RLock()
        self._ranges: dict[str, tuple[float, float]] = {}

    def served(self) -> AbstractContextManager[str]:
        """Yields its VISA address. `answer` is looked up for every line, so a test can wrap it."""
        return serving(
            self._answer_with_latency, self.termination, idle_limit_s=self.idle_limit_s, one_client=self.one_client
        )

    def _answer_with_latency(self, line: str) -> str | None:
        reply = self.answer(line)
        if reply is not None and not line.startswith("SIM:"):
            self.wait_for_reply()
        return reply

    def wait_for_reply(self) -> None:
        """Lets the time pass that the unit takes to reply."""

    def _add_level(self, name: str, low: float, high: float, value: float = 0.0) -> None:
        self._ranges[name], self.levels[name] = (low, high), value

    def answer(self, line: str) -> str | None:
        replies = []
        with self.lock:
            try:
                for part in self._parts(line):
                    name, asks, argument = part.partition("?")
                    if asks:
                        replies.append(self._query_with_argument(name, argument) if argument else self._query(name))
                    else:
                        self._command(part)
            except Refused as refusal:
                self._report(refusal.code)
        return ";".join(replies) or None

    def _parts(self, line: str) -> list[str]:
        return [part.strip().lstrip(":").upper() for part in line.split(";") if part.strip()]

    def _report(self, code: int) -> None:
        if len(self.errors) < self.error_queue_length:
            self.errors.append(code)

    def _next_error(self) -> str:
        code = self.errors.pop(0) if self.errors else 0
        return self.error_format.format(code=code, text=_ERROR_TEXTS[code])

    def _show_level(self, name: str) -> str:
        return format(self.levels[name], self.level_format)

    def _query_with_argument(self, name: str, argument: str) -> str:
        return self._query(name)

    def _query(self, name: str) -> str:
        if name in self.levels:
            return self._show_level(name)
        if name in self.words:
            return self.spellings.get(self.words[name], self.words[name])
        if name == "*IDN":
            return self.identity
        if name == "SYST:ERR":
            return self._next_error()
        raise Refused(UNKNOWN)

    def _command(self, text: str) -> None:
        name, _, value = text.partition(" ")
        self._do(name, value.strip())

    def _do(self, name: str, value: str) -> None:
        if name in self.levels:
            self.levels[name] = number_within(value, *self._ranges[name])
        elif name in self.words:
            word = {"0": "OFF", "1": "ON"}.get(value, value)
            if word not in self.choices[name]:
                raise Refused(BAD_WORD)
            self.words[name] = word
        elif name == "*CLS":
            self.errors.clear()
        else:
            raise Refused(UNKNOWN)
