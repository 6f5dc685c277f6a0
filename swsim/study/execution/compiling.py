"""Compiling a run's kernels before its work starts: announced, each once, and side by side."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib import import_module

from swsim.errors import counted
from swsim.messages import notes
from swsim.models.engines import FAST
from swsim.models.inference.intervals import needs_rows
from swsim.models.kernels.importing import failures, record_failures
from swsim.models.kernels.registry import kernels_for
from swsim.models.terms import terms_of
from swsim.scenario.scenario import Scenario
from swsim.study.execution.workers import Workers


@dataclass(frozen=True)
class _Missing:
    """A task: which kernels some scenarios need that are not yet compiled."""

    scenarios: Sequence[Scenario]

    def run(self) -> tuple[list[str], dict[str, str]]:
        """Return the kernels' names, and why any modules could not be imported."""
        uses = [
            (terms_of(scenario.layout, model), scenario.intervals_of(model), _is_closed(scenario))
            for scenario in self.scenarios
            for model in scenario.models.values()
        ]
        for terms, intervals, _ in uses:
            kernels_for(terms, singly=needs_rows(terms.model, intervals))
        if failures:  # any kernel that did load is compiled when first used
            return [], dict(failures)
        try:
            from swsim.models.kernels.warmup import missing
        except Exception:  # for the sake of a kernel that these scenarios do not need
            return [], {}
        return missing(uses), {}


def _is_closed(scenario: Scenario) -> bool:
    """Whether a scenario's trials are sure to see the same people in each period."""
    layout = scenario.layout
    same_sizes = (layout.cell_sizes == layout.sizes.max(axis=1)[layout.cell_cluster]).all()
    return bool(same_sizes) and not (scenario.transform or scenario.mechanism.variance.churn)


@dataclass(frozen=True)
class _Compile:
    name: str

    def run(self) -> None:
        from swsim.models.kernels.warmup import compile_kernel

        compile_kernel(self.name)


@dataclass(frozen=True)
class _Import:
    """A task for a worker that would otherwise wait."""

    module: str

    def run(self) -> None:
        import_module(self.module)


def compile_for(scenarios: Iterable[Scenario], workers: Workers, checking: bool) -> None:
    """Compile the kernels that the scenarios need.

    A kernel that this overlooks is compiled when first used.
    """
    kinds = {
        (*s.models.values(), s.settings.intervals, _is_closed(s)): s
        for s in scenarios
        if s.models and s.settings.engine == FAST
    }
    if not kinds:
        return
    # Every worker is asked, so that all load numba meanwhile.
    (_, (names, not_imported)), *_ = workers.results([_Missing([*kinds.values()])] * workers.count)
    record_failures(not_imported)
    if names:
        notes.info(
            f"Compiling {counted(len(names), 'kernel')} for this machine. This is needed once."
        )
        spare = [_Import("swsim.models.peers.mixedlm")] if checking else []
        list(workers.results([*map(_Compile, names), *spare]))
