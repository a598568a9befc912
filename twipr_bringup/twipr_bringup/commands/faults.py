"""`twipr faults`: the fault campaign."""

import argparse
import json
from dataclasses import asdict, dataclass

from twipr.commands import flags
from twipr_common.settings import unknown
from twipr_common.specification import Specification, setting


@dataclass(frozen=True)
class _Options(Specification):
    seed: int = setting(0, "decides the moments, and the simulator's noise", 0, 2**30)
    rounds: int = setting(1, "how often to try each fault, on seeds that count up", 1, 100)


ROW = "| {:18} | {:>5} | {:9} | {:>4} | {:>7} | {:>10} | {} |"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="FAULT", help="only these, such as kill-driver")
    flags.add_flags(parser, _Options.settings())
    parser.add_argument("--json", action="store_true", help="print the verdicts as JSON")


def main(arguments: argparse.Namespace) -> int:
    from twipr_bringup.faults.campaign import try_fault
    from twipr_bringup.faults.catalogue import FAULTS

    options = flags.parsed(arguments, _Options)
    known = {fault.name: fault for fault in FAULTS}
    for name in arguments.names:
        if name not in known:
            raise unknown("fault", name, known)
    if not arguments.json:
        print(ROW.format("fault", "at, s", "outcome", "lost", "standby", "peak pitch", "verdict"))
        print(ROW.format(*["---"] * 7), flush=True)
    verdicts = []
    for seed in range(options.seed, options.seed + options.rounds):
        for name in arguments.names or known:
            each = try_fault(known[name], seed)
            verdicts.append(each)
            if not arguments.json:
                figures = (each.outcome, each.lost, each.standby_cycles, f"{each.peak_pitch:.3f}")
                verdict = "; ".join(each.problems) or "held"
                print(ROW.format(name, f"{each.moment:.1f}", *figures, verdict), flush=True)
    if arguments.json:
        print(json.dumps({"format": 1, "verdicts": [asdict(each) for each in verdicts]}, indent=2))
    return 1 if any(each.problems for each in verdicts) else 0
