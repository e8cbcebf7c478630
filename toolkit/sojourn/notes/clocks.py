"""What a reader should be told about the clocks on which a structure has put its curves."""

from collections.abc import Iterator

from sojourn.errors import InputError, Note
from sojourn.estimation.curves import NamedCurve
from sojourn.language.clock import FROM_START
from sojourn.simulation.strategy_model import StrategyModel
from sojourn.specification.counterparts import bases_of
from sojourn.structures.clocks import check_clock
from sojourn.structures.process import Coupling, MultiState, Partition
from sojourn.survival.curves import Curve
from sojourn.survival.derived import Derived


def names_in(curve: Curve) -> Iterator[str]:
    """Yield the names of the model's curves that a structure made this one from."""
    if isinstance(curve, NamedCurve):
        yield curve.name
    elif isinstance(curve, Derived):
        for part in curve.parts:
            yield from names_in(part)


def about_clocks(patient: StrategyModel) -> Iterator[Note]:
    """Warn of a curve that is read on the wrong clock.

    Built-in structures refuse that when they are read. In any other it is only seen here.
    """
    process, clocks = patient.process, patient.definition.clocks
    if isinstance(process, Partition | Coupling):
        for name in (name for curve in process.curves for name in names_in(curve)):
            if clocks[name] not in FROM_START:
                yield Note(
                    f"the curve '{name}' starts later than the model, but is used from its start. "
                    "Use one that runs from the start, such as PFS or OS.",
                    warning=True,
                )
    if isinstance(process, MultiState):
        for (source, _), curve in zip(process.graph.transitions, process.curves, strict=True):
            for name in names_in(curve):
                try:
                    check_clock(name, clocks[name], source, process.graph, process.states)
                except InputError as error:
                    yield Note(f"t{str(error)[1:]}", warning=True)
    for name in after_a_reset(patient):
        ratio = patient.definition.spec.curves[name].hazard_ratio
        if ratio is not None and patient.scope.depends_on(ratio, "time"):
            yield Note(
                f"in the hazard ratio of '{name}', `time` is time since the start of the model, "
                "although the curve's clock restarts. For time on that clock, write "
                "`time_in_state`."
            )


def after_a_reset(patient: StrategyModel) -> list[str]:
    """List the curves that the structure reads on a clock that has restarted, with their bases."""
    process, definition = patient.process, patient.definition
    if isinstance(process, MultiState):
        transitions = zip(process.graph.transitions, process.curves, strict=True)
        later = (curve for (source, _), curve in transitions if source in process.graph.restarted)
        names = [name for curve in later for name in names_in(curve)]
    else:
        names = patient.spec._curves_after_a_reset(definition.clocks)
    return [base for name in names for base in bases_of(definition.spec.curves, name, patient.case)]
