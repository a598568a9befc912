"""What a check found, and what to change."""

from typing import NamedTuple


class Finding(NamedTuple):
    """All is well where there is no `remedy`."""

    subject: str
    text: str
    remedy: str = ""

    def __str__(self) -> str:
        line = f"{'FIX' if self.remedy else 'ok':4} {self.subject:8} {self.text}"
        return f"{line}\n{'':14}{self.remedy}" if self.remedy else line
