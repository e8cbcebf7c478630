"""Shares and draws in words, for notes."""

from sojourn._utils.arrays import Array


def percent(share: float) -> str:
    if 0.995 <= share < 1 - 1e-9:
        return "over 99%"
    if share < 1e-4:
        return "under 0.01%"
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"


def in_draws(flags: Array) -> str:
    return f" in {percent(flags.mean())} of draws" if flags.size > 1 and not flags.all() else ""
