"""Telling the user which stage runs, and timing each."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Progress:
    """What is happening now. ``done`` of ``total`` says how far a step over many subjects has come."""

    text: str
    done: int | None = None
    total: int | None = None

    def __str__(self) -> str:
        return self.text if self.total is None else f"{self.text} ({self.done} of {self.total})"


Listener = Callable[[Progress], None]


@dataclass
class Clock:
    """``seconds`` holds each stage's own time, without that of the stages inside it."""

    listener: Listener | None = None
    seconds: dict[str, float] = field(default_factory=dict)

    def tell(self, text: str, done: int | None = None, total: int | None = None) -> None:
        if self.listener:
            self.listener(Progress(text, done, total))

    @contextmanager
    def stage(self, name: str, text: str | None = None) -> Iterator[None]:
        if text:
            self.tell(text)
        start = time.perf_counter()
        booked_before = sum(self.seconds.values())
        yield
        inner = sum(self.seconds.values()) - booked_before
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start - inner

    def lap(self) -> dict[str, float]:
        """The times so far, which then start again from zero."""
        seconds = {name: round(time, 3) for name, time in self.seconds.items()}
        self.seconds.clear()
        return seconds
