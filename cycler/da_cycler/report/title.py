"""What a run, a sweep or a comparison is called, on its own page and in the list of reports."""

from dataclasses import dataclass

from da_cycler.store.origin import Origin

MOST_CHANGES, MOST_LETTERS = 8, 120


@dataclass(frozen=True)
class Title:
    experiment: str
    origin: Origin
    kind: str = ""  # "sweep" or "comparison", and empty for a run

    @property
    def name(self) -> str:
        """The run's own name, which may be random, followed by its deployment and experiment.

        A part is left out if the name already starts with it.
        """
        name = _short(self.origin.name.strip())
        for part in dict.fromkeys([self.origin.deployment, self.experiment]):
            if not f"{name} ".startswith(f"{part} "):
                name = " · ".join(filter(None, [name, part]))
        if self.kind and self.kind not in name.split():
            return f"{name}: {self.kind}" if name else self.kind
        return name

    @property
    def changes(self) -> list[str]:
        shown = [_short(change) for change in self.origin.changes[:MOST_CHANGES]]
        more = len(self.origin.changes) - len(shown)
        return [*shown, f"and {more} more"] if more else shown

    @property
    def schedule(self) -> str:
        return _short(self.origin.schedule)

    def __str__(self) -> str:
        return " · ".join(filter(None, [self.name, ", ".join(self.changes), self.schedule]))


def _short(text: str) -> str:
    return text if len(text) <= MOST_LETTERS else f"{text[: MOST_LETTERS - 1]}…"
