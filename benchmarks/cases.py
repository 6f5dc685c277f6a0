"""The models that are timed, each on a wedge of 20 clusters, 11 periods and 30 people a cell."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

WEDGE = {
    "design": {"type": "concurrent", "periods": 11, "n": 30},
    "effect": {"pattern": "B2", "average": [0.29, 0.4]},
    "intervals": "robust",
}
LINEAR = {"cluster": 0.15, "cluster_period": 0.03, "residual": 2.85}
COHORT = LINEAR | {"individual": 1}
EVENTS = {"cluster": 0.15, "cluster_period": 0.03}
BINARY = {"outcome": {"family": "binomial", "baseline": 0.3}, "variance": EVENTS}
COUNTS = {"outcome": {"family": "poisson", "baseline": 0.5}, "variance": EVENTS}

_B = "period + factor(e1) + factor(e2)"
_C = "period + x1 + x2 + (0 + x1 | e1) + (0 + x2 | e2)"
_CELLS = "(1 | cluster) + (1 | cluster:period)"
_PEOPLE = f"{_B} + {_CELLS} + (1 | person)"


def with_noise(trial: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return trial.assign(age=rng.standard_normal(len(trial)))


def with_missed_visits(trial: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    return trial[rng.random(len(trial)) > 0.2]


TRANSFORMS = {each.__name__: each for each in (with_noise, with_missed_visits)}


class Case(NamedTuple):
    changes: dict[str, Any]  # to WEDGE
    peer: str = ""  # lmer, glm, glmmTMB, clmm, coxph or statsmodels
    terms: str = ""  # of the peer's formula
    outcome: str = "y"  # the formula's left side

    @property
    def family(self) -> str:
        return str(self.changes.get("outcome", {}).get("family", "gaussian"))

    @property
    def is_jackknifed(self) -> bool:
        return self.changes.get("intervals") == "jackknife"

    @property
    def imputations(self) -> int:
        models = self.changes.get("models")
        return int(models.get("impute", 0)) if isinstance(models, dict) else 0

    @property
    def settings(self) -> dict[str, Any]:
        settings: dict[str, Any] = WEDGE | {"variance": LINEAR} | self.changes
        if "design" in self.changes:
            settings["design"] = WEDGE["design"] | self.changes["design"]  # type: ignore[operator]
        return settings


def _model(random: str = "cluster_period", name: str = "B", **more: Any) -> dict[str, Any]:
    return {"models": {"name": name, "random": f"cluster,{random}", **more}}


_FOLLOWED = _model("cluster_period,individual")
_STOPPING = [
    " ".join(str(arm) if start <= period < start + 4 else "0" for period in range(11))
    for arm in (1, 2)
    for start in range(1, 11)
]

AGAINST_PEERS = {
    "normal": Case(_model(), "lmer", f"{_B} + {_CELLS}"),
    "normal, satterthwaite": Case(
        _model() | {"intervals": "satterthwaite"}, "lmer", f"{_B} + {_CELLS}"
    ),
    "normal, closed cohort": Case(_FOLLOWED | {"variance": COHORT}, "lmer", _PEOPLE),
    "normal, missed visits": Case(
        _FOLLOWED | {"variance": COHORT, "transform": "with_missed_visits"}, "lmer", _PEOPLE
    ),
    "normal, churn": Case(
        _FOLLOWED | {"variance": COHORT, "design": {"churn": 0.2}}, "lmer", _PEOPLE
    ),
    "normal, calendar": Case(
        _model(name="calendar"), "lmer", f"period + period:x1 + period:x2 + {_CELLS}"
    ),
    "normal, anticipation": Case(
        _model(anticipation=1), "lmer", f"{_B} + before1 + before2 + {_CELLS}"
    ),
    "normal, carry-over": Case(
        _model(carryover=1) | {"design": {"type": "custom", "sequences": _STOPPING}},
        "lmer",
        f"{_B} + after1 + after2 + {_CELLS}",
    ),
    "normal, strata": Case(
        _model(stratified=True)
        | {"design": {"type": "single", "strata": 2}, "effect": {"average": 0.3}},
        "lmer",
        f"period * factor(stratum) + factor(e1) + {_CELLS}",
    ),
    "normal, decay": Case(
        _model("cluster_decay")
        | {"variance": LINEAR | {"cluster_period": 0, "cluster_decay": 0.7}},
        "glmmTMB",
        f"{_B} + ar1(0 + period | cluster)",
    ),
    "binary": Case(BINARY | _model(), "glmmTMB", f"{_B} + {_CELLS}"),
    "binary, closed cohort": Case(
        BINARY | _FOLLOWED | {"variance": EVENTS | {"individual": 1}}, "glmmTMB", _PEOPLE
    ),
    "binary, Model C, wald": Case(
        BINARY | _model(name="C") | {"intervals": "wald"}, "glmmTMB", f"{_C} + {_CELLS}"
    ),
}


_AGE = {"covariates": {"age": {"effect": 0.5}}}
_WALD = {"intervals": "wald"}
_JACKKNIFED = {
    "design": {"type": "single", "clusters_per_sequence": 2},
    "effect": {"pattern": "B2", "average": 0.29},
    "intervals": "jackknife",
}

OF_PEOPLE = {
    "normal, a covariate from the file": Case(
        _model(covariates="age") | _AGE, "lmer", f"{_B} + age + {_CELLS}"
    ),
    "normal, wards": Case(
        _model("cluster_period,subcluster,subcluster_period")
        | {"design": {"subclusters": 3, "n": 10}}
        | {"variance": LINEAR | {"subcluster": 0.05, "subcluster_period": 0.03}},
        "lmer",
        f"{_B} + {_CELLS} + (1 | cluster:subcluster) + (1 | cluster:subcluster:period)",
    ),
    "standardised, jackknife": Case(
        _model(covariates="age", standardise=True)
        | _AGE
        | _JACKKNIFED
        | {"estimands": "horizontal_individual"},
        "lmer",
        f"period + factor(e1) + age + {_CELLS}",
    ),
    "negative binomial": Case(
        _model()
        | _WALD
        | {"outcome": {"family": "negative_binomial", "baseline": 2, "theta": 1.5}}
        | {"variance": EVENTS},
        "glmmTMB",
        f"{_B} + {_CELLS}",
    ),
    "ordinal": Case(
        _model()
        | _WALD
        | {"outcome": {"family": "ordinal", "probabilities": [0.15, 0.2, 0.3, 0.2, 0.15]}}
        | {"variance": EVENTS},
        "clmm",
        f"{_B} + (1 | cluster) + (1 | cell)",
        "ordered(y)",
    ),
    "Cox, jackknife": Case(
        _JACKKNIFED
        | {"models": "B", "outcome": {"family": "survival", "median": 10, "follow_up": 30}}
        | {"variance": {"icc": 0.05, "cac": 0.8}},
        "coxph",
        "factor(e1) + strata(period)",
        "Surv(y, status)",
    ),
    "logistic GEE": Case(
        BINARY | {"models": {"name": "B", "gee": "exchangeable"}},
        "statsmodels",
        "C(period) + C(e1) + C(e2)",
    ),
    "logistic GEE, a covariate": Case(
        BINARY | _AGE | {"models": {"name": "B", "gee": "exchangeable", "covariates": "age"}},
        "statsmodels",
        "C(period) + C(e1) + C(e2) + age",
    ),
}

WITHOUT_A_FORMULA = {
    "binary, wards": Case(
        BINARY
        | _model("cluster_period,subcluster")
        | {"design": {"subclusters": 3, "n": 10}, "variance": EVENTS | {"subcluster": 0.05}},
        "glmmTMB",
        f"{_B} + {_CELLS} + (1 | cluster:subcluster)",
    ),
    "normal cohort, drop-out": Case(
        _FOLLOWED | {"variance": COHORT, "missing": {"rate": 0.1, "permanent": True}},
        "lmer",
        _PEOPLE,
    ),
    "logistic GEE, decay": Case(BINARY | {"models": {"name": "B", "gee": "decay"}}, "glm", _B),
    "normal, 20 imputations": Case(
        _model(impute=20, auxiliary="age") | _AGE | {"missing": {"rate": 0.2}},
        "lmer",
        f"{_B} + {_CELLS}",
    ),
}


def every_model() -> dict[str, Case]:
    """Return each random term and each estimator, in each family."""
    cases = {}
    for family, outcome in {
        "normal": {"variance": LINEAR},
        "binary": BINARY,
        "count": COUNTS,
    }.items():
        variance: Any = outcome["variance"]
        cohort = {"variance": variance | {"individual": 0.5}}
        varying = {"variance": variance | {"treatment": 0.1}}
        aged = {"transform": "with_noise"}
        wald = {"intervals": "wald"}
        models = {
            "cluster": {"models": {"name": "B", "random": "cluster"}},
            "cluster-period": _model(),
            "decay": _model("cluster_decay"),
            "treatment": _model("treatment") | varying,
            "correlated": _model("treatment", correlated=True) | varying,
            "person": _FOLLOWED | cohort,
            "person, churn": _FOLLOWED | cohort | {"design": {"churn": 0.2}},
            "covariate": _model(covariates="age") | aged,
            "Model C": _model(name="C") | wald,
            "Model C, person": _model("cluster_period,individual", "C") | cohort | wald,
            "Model C-cell": _model(name="C-cell"),
            "nested GEE": {"models": {"name": "B", "gee": "nested"}},
            "GEE, covariate": {"models": {"name": "B", "gee": "nested", "covariates": "age"}}
            | aged,
            "fixed clusters": {"models": {"name": "B", "fixed_clusters": True}},
        }
        if family != "normal":  # about 20 events in all, so that every trial has separation
            rare: Any = outcome["outcome"]
            models["separation"] = _model() | {"outcome": rare | {"baseline": 0.003}}
        cases |= {f"{family}, {label}": Case(outcome | model) for label, model in models.items()}
    return cases
