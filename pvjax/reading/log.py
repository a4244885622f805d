"""What the reader notes of a file as it goes."""

from dataclasses import dataclass, field

from pvjax.reading.readings import Reading


@dataclass
class Log:
    """How a file was understood, and how much of it has been read."""

    lines: list[str] | None = None  # a list, if a description is wanted
    readings: list[Reading] = field(default_factory=list)  # of a file that is read in one go
    share: float = 1.0
    earlier_share: float = 0.0

    def add(self, line: str) -> None:
        if self.lines is not None:
            self.lines.append(line)
