"""The words of the `columns` argument."""

from dataclasses import dataclass, field, fields
from typing import Any

from mdfs_admm._core.model.errors import bad_value

from ..messages import choices, quoted


def _one_of(*words: str) -> Any:
    return field(default=None, metadata={"words": words})


@dataclass(frozen=True)
class TextOptions:
    """The user's answer to each question that text can leave open; `None` leaves it to the file."""

    first: str | None = _one_of("time", "index", "label", "no-time")
    layout: str | None = _one_of("iq", "grid")
    empty: str | None = _one_of("keep-empty", "skip-empty")
    decimal: str | None = _one_of("decimal-comma")
    spacing: str | None = _one_of("uneven")
    dates: str | None = _one_of("day-first", "month-first")
    unit: str | None = _one_of("seconds", "days")
    heading: str | None = _one_of("heading", "no-heading")

    @classmethod
    def parse(cls, columns: str | None) -> "TextOptions":
        questions = {question.name: question.metadata["words"] for question in fields(cls)}
        words = [] if columns is None else [word.strip() for word in str(columns).lower().split(",")]
        answers = {question: word for question, known in questions.items() for word in words if word in known}
        if len(answers) != len(words):
            groups = "; ".join(" or ".join(known) for known in questions.values())
            raise bad_value(f"`columns` takes at most one word of each group ({groups}), not {quoted(columns)}")
        return cls(**answers)

    def suggest(self, *words: str) -> str:
        """Spell the argument for each of `words`, keeping the answers given to the other questions."""
        given = [vars(self) | {key: new for key, new in vars(self.parse(word)).items() if new} for word in words]
        return choices("columns", *(",".join(filter(None, answers.values())) for answers in given))
