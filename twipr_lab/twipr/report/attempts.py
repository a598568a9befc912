"""The list of a run's attempts, from which the reader picks the one that the page shows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from twipr.report.page import badge, cells, table
from twipr.report.run import Run

_MOST_DRAWN = 64  # Attempts of all robots together, beside those that the page opens with.


def _accounts(run: Run) -> list[dict[str, Any]]:
    """With the outcome that the run's folder gives, which knows of faults on the host."""
    stored = {key: run.summary[key] for key in ("outcome", "reason")}
    return [
        each | stored if number == run.number else each
        for number, each in enumerate(run.summary["each_attempt"], 1)
    ]


def _count(runs: Sequence[Run]) -> int:
    return max(len(run.summary["attempts"]) for run in runs)


def _numbered(runs: Sequence[Run], number: int) -> list[Run]:
    """That attempt of each robot that made so many."""
    return [
        run if run.number == number else Run(run.recording, attempt_number=number)
        for run in runs
        if number <= len(run.summary["attempts"])
    ]


def every(runs: Sequence[Run]) -> dict[int, list[Run]]:
    """All attempts, by their numbers."""
    if _count(runs) < 2:
        return {1: list(runs)}
    return {number: _numbered(runs, number) for number in range(1, _count(runs) + 1)}


def others(runs: Sequence[Run]) -> dict[int, list[Run]]:
    """Those that the page offers beside `runs`."""
    numbers = [n for n in range(1, _count(runs) + 1) if any(run.number != n for run in runs)]
    drawn = numbers[-(_MOST_DRAWN // len(runs)) :] if _count(runs) > 1 else ()
    return {number: _numbered(runs, number) for number in drawn}


def overview(runs: Sequence[Run]) -> str:
    """The HTML under the title: how often each outcome came about."""
    outcomes = Counter(each["outcome"] for run in runs for each in _accounts(run))
    origins = [badge(each, each) for each in dict.fromkeys(run.origin for run in runs)]
    counts = [badge(f"{count} {outcome}", outcome) for outcome, count in outcomes.items()]
    return " ".join([*origins, f"{outcomes.total()} attempts:", *counts])


def _cell(accounts: Sequence[Mapping[str, Any]], number: int) -> str:
    if number > len(accounts):
        return "<td></td>"
    each = accounts[number - 1]
    words = f"after {each['duration']:.1f} s: {each['reason']}"
    words += "; interfered with" * each["interfered"]
    return f"<td>{badge(each['outcome'], each['outcome'])} {escape(words)}</td>"


def listing(runs: Sequence[Run], drawn: Mapping[int, object]) -> str:
    """The card with a row for each attempt; empty if there was only one."""
    if _count(runs) < 2:
        return ""
    accounts, rows = [_accounts(run) for run in runs], []
    for number in range(1, _count(runs) + 1):
        name, opening = f"Attempt {number}", all(run.number == number for run in runs)
        if opening or number in drawn:
            name = f'<a href="#attempt-{number}"{" data-opening" * opening}>{name}</a>'
        rows.append(f"<th>{name}</th>" + "".join(_cell(each, number) for each in accounts))
    head = cells(["", *(run.name for run in runs)], "th")
    hint = "Pick an attempt. The page opens with each robot's last one in which the loop closed."
    return (
        f'<nav class="card" id="attempts">{table(head, rows, "words")}'
        f'<p class="hint">{hint}</p></nav>'
    )
