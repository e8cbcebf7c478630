"""Results as parts of the page, drawn as the report draws them."""

import hashlib
import threading
from functools import partial

from sojourn.app import basic
from sojourn.app.state import AppState
from sojourn.report import model_tables, sections
from sojourn.report.figures import decision, structure, survival
from sojourn.report.figures.panels import Picture, picture
from sojourn.report.page import environment_for
from sojourn.results.results import Results

#: Matplotlib's settings are global, so one thread draws at a time.
DRAWING = threading.Lock()


class BaseCase:
    def __init__(self) -> None:
        self._survival: tuple[bytes, Picture] | None = None

    def _curves(self, results: Results) -> Picture:
        """Most levers leave the traces alone."""
        digest = hashlib.sha256(repr(list(results)).encode())
        for data in results.values():
            digest.update(data.trace.to_numpy().round(5).tobytes())
        if self._survival is None or self._survival[0] != digest.digest():
            shown = results.strategies[: 1 + sections.MAX_STRATEGIES]
            drawings = sections.each(survival.plot_survival, results, "strategy", shown)
            self._survival = digest.digest(), picture(drawings, 1.9, width=3.25)
        return self._survival[1]

    def html(self, bench: AppState) -> str:
        results, levers = bench.setting.results, [bench.levers[i] for i in bench.moved]
        moved = [own.label if own.group in basic.GROUPS else own.group.lower() for own in levers]
        mcda, figures = model_tables.mcda_of(results), {}
        with DRAWING:
            if len(results.strategies) > 1:
                strategy, is_costed = (
                    decision.challenger(results, None),
                    model_tables.has_costs(results),
                )
                outcome = (
                    "net_benefit"
                    if is_costed and results.willingness_to_pay is not None
                    else "qalys"
                )
                drawings = (
                    {"The best strategy": partial(structure.plot_best_strategy, results)}
                    if is_costed
                    else {}
                )
                title = f"{strategy} against {results.strategies[0]}"
                drawings[title] = partial(decision.plot_increments, results, strategy, outcome)
                figures["decision"] = picture(drawings, width=4.6)
            figures["survival"] = self._curves(results)
        template = environment_for(results).get_template("app/base_case.html.jinja")
        return template.render(
            figures=figures,
            moved=list(dict.fromkeys(moved)),
            scores=mcda and model_tables.scores(results, mcda),
        )


def psa_html(results: Results) -> str:
    figures = {}
    if len(results.strategies) > 1 and model_tables.has_costs(results):
        with DRAWING:
            figures["planes"] = sections.planes(results)
            figures["acceptability"] = sections.acceptability(results)
    return environment_for(results).get_template("app/psa.html.jinja").render(figures=figures)
