"""The words of the `columns` argument."""

from dataclasses import dataclass

from mdfs_admm._model.errors import bad_value

from ..messages import choices, quoted

WORDS = {
    "first": ("time", "index", "label", "no-time"),
    "layout": ("iq", "grid"),
    "empty": ("keep-empty", "skip-empty"),
    "decimal": ("decimal-comma",),
    "spacing": ("uneven",),
    "dates": ("day-first", "month-first"),
    "unit": ("seconds", "days"),
    "heading": ("heading", "no-heading"),
}


@dataclass(frozen=True)
class Options:
    """The user's answer to each question that text can leave open; `None` leaves it to the file."""

    first: str | None = None
    layout: str | None = None
    empty: str | None = None
    decimal: str | None = None
    spacing: str | None = None
    dates: str | None = None
    unit: str | None = None
    heading: str | None = None

    @classmethod
    def parse(cls, columns: str | None) -> "Options":
        if columns is None:
            return cls()
        words = [word.strip() for word in str(columns).lower().split(",")]
        answers = {question: word for question, known in WORDS.items() for word in words if word in known}
        if len(answers) != len(words):
            groups = "; ".join(" or ".join(known) for known in WORDS.values())
            raise bad_value(
                f"`columns` takes words joined by commas, at most one of each group ({groups}), not {quoted(columns)}"
            )
        return cls(**answers)

    def suggest(self, *words: str) -> str:
        """Spell the argument for each of `words`, keeping the answers given to the other questions."""
        spellings = []
        for word in words:
            answers = vars(self) | {key: new for key, new in vars(self.parse(word)).items() if new}
            spellings.append(",".join(answer for answer in answers.values() if answer))
        return choices("columns", *spellings)
