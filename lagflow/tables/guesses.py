"""What the reader has guessed about a file. Each guess is said once, when it is made, with the option against it."""

from lagflow.support.messages import remark, warn


class Guesses:
    def __init__(self, is_silent: bool = False) -> None:
        self._is_silent = is_silent
        self.lines: dict[str, str] = {}
        """The first of each topic."""

    def note(self, place: str, text: str, topic: str = "", *, doubtful: bool = False) -> None:
        """A line of the command's summary or, if the guess is ``doubtful``, a warning."""
        if (topic := topic or text) not in self.lines and not self._is_silent:
            self.lines[topic] = f"{place}: {text}"
            (warn if doubtful else remark)(self.lines[topic])

    def doubt(self, place: str, text: str, topic: str = "") -> None:
        self.note(place, text, topic, doubtful=True)
