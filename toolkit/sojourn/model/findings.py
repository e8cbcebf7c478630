"""What a reader should be told about a run."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import xarray as xr

from sojourn.arrays import Array
from sojourn.errors import Note, listing
from sojourn.mesh import graded
from sojourn.model.assembly import Assembly
from sojourn.model.curves import Curves
from sojourn.model.draws import Draws
from sojourn.model.fitting.fitted import in_words
from sojourn.model.outcomes import traces
from sojourn.structures.process import Coupling, Partition, Process
from sojourn.survival.curves import Parametric

MANY_ALIVE = MANY_FAILED = 0.01
ACCURACY = {"cohort": 1e-4, "markov": 1e-4, "microsim": 1e-3}

#: By strategy, a typical patient of each subgroup.
Typical = Mapping[str, Sequence[Assembly]]


def _percent(share: float) -> str:
    if 0.995 <= share < 1 - 1e-9:
        return "over 99%"
    if share < 1e-4:
        return "under 0.01%"
    return f"{share:.0%}" if share >= 0.095 else f"{100 * share:.2g}%"


def _in_draws(flags: Array) -> str:
    return f" in {_percent(flags.mean())} of draws" if flags.size > 1 and not flags.all() else ""


def about_structure(data: xr.Dataset, parts: Typical) -> Iterator[Note]:
    alive = 1 - traces(data).isel(time=-1, state=-1).mean("draw").to_numpy()
    if (alive > MANY_ALIVE).any():
        shares = ", ".join(
            f"{_percent(share)} on '{s}'" for s, share in zip(parts, alive, strict=True)
        )
        yield Note(
            f"many are alive at the horizon ({shares}); their later years are not counted.",
            True,
        )
    yield from _endless(data, parts)
    yield from _caps(data)
    error, usual = data.error.to_numpy(), ACCURACY[data.attrs["engine"]]
    if (error > usual).any():
        yield Note(
            f"the finest mesh left an error of up to {error.max():.1g}"
            f"{_in_draws((error > usual).any(axis=0))}, against the usual {usual:g}. "
            "A hazard or a value changes very abruptly.",
            warning=True,
        )
    first = next(iter(parts.values()))[0]
    yield from _entries(first)
    yield from _skipped(first)
    yield from _splines(parts)
    if isinstance(first.process, Partition) and first.draws.count and not first.draws.bootstrap:
        fitted = [own for own in first.process.names if own in first.fits]
        trial = first.definition.trial
        if len(fitted) > 1 and trial is not None and not trial.unlinked:
            yield Note(
                f"{listing(fitted)} come from the same patients but are sampled "
                "independently, which overstates the uncertainty in the gap between them. "
                "`uncertainty: bootstrap` keeps them correlated."
            )


def _endless(data: xr.Dataset, parts: Typical) -> Iterator[Note]:
    found: dict[str, list[str]] = {}
    for own in (own for subgroups in parts.values() for own in subgroups):
        if not isinstance(own.process, Process) or own.definition.population.max_age is not None:
            return
        for what, flags in own.process.endless(own.definition.horizon).items():
            if flags.any():
                alive = 1 - float(traces(data).sel(strategy=own.strategy)[:, -1, -1].mean())
                found.setdefault(what, []).append(
                    f"{own.case}{_in_draws(flags)} ({_percent(alive)} alive at the horizon)"
                )
    for what, cases in found.items():
        yield Note(
            f"{what} has an infinite mean for {', '.join(cases)}, so results rest on the "
            "horizon. Background mortality would bound it.",
            warning=True,
        )


def _caps(data: xr.Dataset) -> Iterator[Note]:
    for cap in data.cap.values:
        own, cases, largest = data.sel(cap=cap), [], 0.0
        measure = own.cap_measure.item()
        for strategy, first, amount in zip(
            data.strategy.values, own.capped_from.values, own.capped_amount.values, strict=True
        ):
            if (binds := ~np.isnan(first)).any():
                largest = max(largest, amount.mean())
                size = (
                    f"{amount.mean():.2g} life-years"
                    if measure == "years"
                    else f"{_percent(amount.mean())} of patients"
                )
                when = f"{np.median(first[binds]):.3g} {data.time.unit}"
                cases.append(f"'{strategy}'{_in_draws(binds)}, from {when}, affecting {size}")
        if cases:
            mean = " Amounts are means over all draws." if data.sizes["draw"] > 1 else ""
            yield Note(f"{cap} ({'; '.join(cases)}).{mean}", warning=bool(largest > 1e-3))


def _skipped(parts: Assembly) -> Iterator[Note]:
    definition = parts.definition
    for number, states in enumerate(definition.treatments.lines, 1):
        if not set(states) & set(parts.states):
            text = f"it has no state {listing(states)}, so line {number} is not given."
            yield Note(text, warning=number == 1)
    costs = zip(definition.treatments.categories, parts.rewards.costs, strict=True)
    given = {**definition.spec.societal_costs, **definition.spec.costs}
    if names := [name for name, rewards in costs if given.get(name) and not rewards]:
        # A state of its own is one structure's business. Missing the first one is not.
        first = (parts.definition.spec.states or parts.states)[0]
        yield Note(
            f"it has none of the states that {listing(names)} is paid in, so that cost is 0.",
            warning=first not in parts.states,
        )


def _entries(parts: Assembly) -> Iterator[Note]:
    process, states = parts.process, parts.states
    entered = set(range(1, len(states)))
    graph = getattr(process, "graph", None)
    moves = set(graph.transitions if graph else ())
    if isinstance(process, Coupling):
        moves = {(0, 1), (0, 2), (1, 2)}
    if parts.definition.population.max_age is not None:
        moves |= {(state, len(states) - 1) for state in range(len(states) - 1)}
    if graph is not None:
        entered, left = {target for _, target in moves}, {source for source, _ in moves}
        for trap in (s for s in graph.reached if s not in (*left, len(states) - 1)):
            yield Note(
                f"no transition leaves '{states[trap]}', so nobody dies there, and time there "
                "counts as life. Only the last state is death.",
                True,
            )
        if missed := [own for s, own in enumerate(states[:-1]) if s not in graph.reached]:
            yield Note(f"nobody can reach {listing(missed)}.", warning=True)
    for reward in parts.rewards.all():
        state, first = states[reward.state], reward.start if reward.at is None else reward.at
        if np.min(first) > parts.definition.horizon * (1 + 1e-9):
            text = f"a value from or at time {np.min(first):g} is past the horizon, so never due."
            yield Note(text, warning=True)
        by_stay = reward.by_stay
        if reward.source is not None and (reward.source, reward.state) not in moves:
            move = f"{states[reward.source]} -> {state}"
            yield Note(f"there is no transition '{move}', so nothing is due on it.", warning=True)
        elif reward.on_entry and reward.state not in entered:
            text = f"nobody enters '{state}', so nothing is due `on_entry`. Try `at: start`."
            yield Note(text, warning=True)
        elif (
            isinstance(process, Partition)
            and 0 < reward.state < len(states) - 1
            and (reward.on_entry or by_stay)
        ):
            share = float(np.mean(process.death_share))
            who = f"{_percent(1 - share)} of those" if share else "everyone"
            yield Note(
                f"a PSM does not know who enters '{state}'. It assumes that {who} leaving "
                f"the earlier states enters it"
                f"{', and that leaving it does not depend on time there' if by_stay else ''}. "
                "Set the structure's `death_share` to change that.",
                warning=True,
            )


def named(notes: Mapping[str, Sequence[Note]]) -> Iterator[Note]:
    """Each structure's notes, with its name. What holds for several is said once."""
    holders: dict[Note, list[str]] = {}
    for name, own in notes.items():
        for note in dict.fromkeys(own):
            holders.setdefault(note, []).append(name)
    for note, names in holders.items():
        yield Note(f"{', '.join(names)}: {note.text}", note.warning)


def about_inputs(draws: Draws) -> Iterator[Note]:
    definition = draws.definition
    for name, table in definition.parameters.tables.items():
        if "draws" in definition.spec.parameters[name] and draws.count > len(table):
            yield Note(f"'{name}' has only {len(table):,} rows, so they are used more than once.")
    for name, network in definition.networks.items():
        if draws.count > network.size:
            yield Note(
                f"'{name}' has only {network.size:,} draws, so they are used more than once."
            )
    mesh = graded(definition.horizon, (), 1)
    stays = dict.fromkeys(("time_in_state", *definition.parameters.context.stays), mesh.points[0])
    for case in definition.estimates:
        scope = draws.scope(definition.population.typical(case), slice(None))
        early = scope.at_time(mesh.points[0], **stays)
        above = [
            state
            for state, periods in definition.spec.utilities.items()
            for period in periods
            if np.any(early.value(period.value) > 1)
        ]
        if above:
            yield Note(f"The utility of {listing(above)} is above 1 in some or all draws.", True)


def about_refits(draws: Draws) -> Iterator[Note]:
    if draws.bootstrap is None or not (fitted := list(draws.fitted())):
        return
    failed = np.any([drawn.failed for *_, drawn in fitted], axis=0)
    text = "Each draw refits every curve to one resample of the trial's patients."
    if not failed.any():
        yield Note(f"{text} No refit failed.")
        return
    cases = (
        f"'{source}' in {in_words(group)}, {drawn.failed.sum():,}"
        for source, group, drawn in fitted
        if drawn.failed.any()
    )
    yield Note(
        f"{text} In {failed.sum():,} of {len(failed):,} draws a refit found no proper optimum "
        f"({'; '.join(cases)}). Those draws are kept, with the best point that it reached."
        + " A family with fewer parameters would be steadier."
        * bool(failed.mean() > 0.1),
        warning=bool(failed.mean() > MANY_FAILED),
    )


def _splines(parts: Typical) -> Iterator[Note]:
    for own in (own for subgroups in parts.values() for own in subgroups):
        for name in list(own.built):
            if (rising := _rising(own, name)) is not None and rising.any():
                yield Note(
                    f"the spline '{name}' has survival rising for {own.case}{_in_draws(rising)}, "
                    "and is held level there.",
                    warning=True,
                )


def _rising(curves: Curves, name: str) -> Array | None:
    curve = curves.fitted(name) if name in curves.fits else curves.base(name)
    if not isinstance(curve, Parametric) or curve.family.monotone:
        return None
    mesh = graded(curves.definition.horizon, (), 1)
    entry = curves.definition.horizon / 10
    survival = np.exp(-curve._cumulative(mesh.points[:, None, None], entry))[:, 0]
    return (survival - np.minimum.accumulate(survival, axis=0)).max(axis=0) > 1e-6
