"""A chosen roll-out as a scenario, and as a scenario file."""

from collections import defaultdict
from typing import Any

import numpy as np
import yaml

from swsim.arrays import Ints
from swsim.design.design import DrawnSizes
from swsim.design.time_scales import OTHER_TIME_SCALES
from swsim.planning.rollout.candidates import Candidates
from swsim.scenario.loading import restore
from swsim.scenario.scenario import Scenario


def as_scenario(candidates: Candidates, counts: Ints) -> Scenario:
    """Return the old scenario with this many clusters on each candidate, and the same true
    effects."""
    old = candidates.scenario
    used = np.flatnonzero(counts)
    texts = candidates.schedule.texts()

    def arm_then_start(index: int) -> tuple[list[int], list[int]]:
        kind, starts = candidates.options[index]
        return [intervention for intervention, _ in kind.transitions], starts.tolist()

    clusters: dict[str, list[tuple[int, ...]]] = defaultdict(list)  # their sizes, by sequence
    for index in sorted(used.tolist(), key=arm_then_start):
        clusters[texts[index]] += [candidates.options[index][0].sizes] * counts[index]
    data = old.settings.as_data()
    sizes = _briefly([row for rows in clusters.values() for row in rows])
    if isinstance(old.design.sizes, DrawnSizes):
        sizes = data["design"]["n"] | ({"mean": sizes} if candidates.limits.budget else {})
    each = [len(rows) for rows in clusters.values()]
    unchanged = {key: x for key, x in data["design"].items() if key in ("strata", "churn")}
    data["design"] = {"sequences": list(clusters), "clusters_per_sequence": each, "n": sizes}
    data["design"] |= unchanged

    exposure = candidates.layout.exposure[used]
    if (longest := tuple(exposure.max(axis=(0, 1)).tolist())) != old.layout.longest_exposure:
        curves = old.mechanism.effects.held(longest).curves  # a pattern would stretch
        others = ("exposure_variance", "interaction", *OTHER_TIME_SCALES)
        kept = {key: value for key, value in data["effect"].items() if key in others}
        data["effect"] = kept | {"curves": [curve.tolist() for curve in curves]}
    return restore([data], [])[0]


def _briefly(rows: list[tuple[int, ...]]) -> Any:
    """Return the sizes as briefly as possible: one, or one per cluster, or else the table."""
    if any(len(set(row) - {0}) > 1 for row in rows):
        return [list(row) for row in rows]
    sizes = [max(row) for row in rows]
    return sizes[0] if len(set(sizes)) == 1 else sizes


def scenario_file(scenario: Scenario, heading: str) -> str:
    data = scenario.settings.model_dump(mode="json", exclude_none=True, exclude_defaults=True)
    if sequences := data["design"].get("sequences"):
        data["design"]["sequences"] = [_Line(text) for text in sequences]
    text = yaml.dump(
        data, None, _Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    return f"# {heading}\n{text}"


class _Line(str):
    """A sequence, which a scenario file shows on a line of its own."""


class _Dumper(yaml.SafeDumper):
    def represent_list(self, data: Any) -> yaml.SequenceNode:
        lines = any(isinstance(item, _Line) for item in data)
        items = [str(item) for item in data] if lines else data
        return self.represent_sequence("tag:yaml.org,2002:seq", items, False if lines else None)


_Dumper.add_representer(list, _Dumper.represent_list)
