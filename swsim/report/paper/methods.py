"""The statistical methods section. Each sentence comes from what was fitted, not what was asked."""

from collections.abc import Callable, Iterator, Sequence

from swsim._version import __version__
from swsim.allocation.randomisation import Randomisation
from swsim.analysis.consort import flow_sequences
from swsim.analysis.fitted import Fitted
from swsim.analysis.missing import missing_counts
from swsim.analysis.sap.multiplicity import ADJUSTMENTS
from swsim.analysis.sap.plan import Kind
from swsim.analysis.sap.results import SapResults
from swsim.analysis.sap.running import Part
from swsim.design.covariate_columns import source_of
from swsim.design.time_scales import TimeScale
from swsim.errors import counted, with_article
from swsim.files.text import fold
from swsim.models.inference.intervals import INTERVALS, ROBUST
from swsim.models.inference.joint import interval_of_tests
from swsim.models.methods import COX
from swsim.report.analysis.summary import endings_in_words, names_in, sentences
from swsim.report.paper.effects import effects_in, outcome_label
from swsim.report.paper.tables import sensitivity_groups, subgroup_label
from swsim.report.study.ademp import estimand_in_words
from swsim.report.words import joined, plural

Cite = Callable[[str], str]
# What to say of an analysis that lacks a clause which the one that it is compared with has
_ABSENT = {
    "transitions": "It left out no transition period",
    "time at risk": "It had no time at risk",
    "codes": "It read no code as missing",
    "categorical": "It took every numbered covariate as a number",
    "covariates": "It was not adjusted for covariates",
    "where": "It had no further condition on who was included",
    "compliers": "It estimated the effect of allocation",
    "missing": "It used only the complete records",
    "hypothesis": "It had no non-inferiority margin",
    "permutations": "It had no permutation test",
}
_REGRESSIONS = {
    "gaussian": "linear",
    "lognormal": "linear",
    "binomial": "logistic",
    "poisson": "Poisson",
    "negative_binomial": "negative binomial",
    "ordinal": "proportional-odds",
}


def methods_paragraphs(results: SapResults, cite: Cite, has_extra_curve: bool) -> Iterator[str]:
    yield sentences(_design(results, cite))
    yield from _main_analyses(results, cite)
    for group in sensitivity_groups(results):
        yield sentences(_sensitivity(group, cite))
    yield from filter(None, [sentences(_subgroups(results, cite))])
    yield sentences(_general(results, cite, has_extra_curve))


def _design(results: SapResults, cite: Cite) -> Iterator[str]:
    fitted = results.fits[0]
    request = fitted.request
    names = names_in(fitted)
    flow = fitted.dataset.flow
    sequences = flow_sequences(fitted.dataset, request.allocation)
    clusters = counted(sum(count for _, count in sequences), names.cluster, plural(names.cluster))
    periods = counted(len(flow.periods), names.period, plural(names.period))
    if len(flow.periods) > 1:
        yield f"The trial had {clusters} in {counted(len(sequences), 'sequence')}, over {periods}"
    else:
        yield f"The trial had {clusters} in {counted(len(sequences), 'parallel arm')}"
    if request.roles.stops:
        yield "An intervention could stop after it had started"
    if request.allocation and request.allocation.randomisation:
        yield _randomisation(request.allocation.randomisation, plural(names.cluster))
    if results.sap.where:
        yield f"The analysis population was those with {joined(results.sap.where)}"
    derived = dict.fromkeys(k for entry in results.sap.entries for k in entry.request.roles.derived)
    if derived:
        definitions = (" as ".join(map(str.strip, text.split("=", 1))) for text in derived)
        yield f"Derived variables were defined as follows: {'; '.join(definitions)}"
    if len(flow.periods) > 1:
        yield f"The tables follow the CONSORT extension for stepped-wedge trials{cite('consort')}"


def _randomisation(randomisation: Randomisation, clusters: str) -> str:
    text = f"The {clusters} were randomised to the sequences"
    if any(randomisation.strata):
        text += " within strata"
    if randomisation.balance:
        text += (
            f", by constrained randomisation among the {100 * randomisation.keep:g}% of "
            f"allocations that were best balanced on {joined(randomisation.balance)}"
        )
    return text


def _main_analyses(results: SapResults, cite: Cite) -> Iterator[str]:
    """Yield a paragraph for each outcome. After the first, each says only how it differs."""
    first: tuple[Part, dict[str, str]] | None = None
    for part in results.of_kind(Kind.MAIN):
        if part.fitted is None:
            yield f"{outcome_label(part)} could not be analysed: {part.failure}."
            continue
        clauses = _clauses(part.fitted, results.sap.where, cite)
        role = "a secondary"
        if part.entry.is_primary:
            primaries = sum(other.entry.is_primary for other in results.of_kind(Kind.MAIN))
            role = "a primary" if primaries > 1 else "the primary"
        opening = f"{outcome_label(part)}, {role} outcome, was analysed with {clauses.pop('model')}"
        if first is None:
            first = part, clauses
            said = list(filter(None, clauses.values()))
        else:
            said = _differences(clauses, first[1])
            said.append(f"The analysis was otherwise as for {outcome_label(first[0])}")
        yield sentences([opening, *said])


def _sensitivity(group: Sequence[Part], cite: Cite) -> Iterator[str]:
    main, *others = group
    count = counted(len(others), "sensitivity analysis", "sensitivity analyses")
    yield f"{outcome_label(main)} had {count}, each like the main analysis except as follows"
    usual = _clauses(main.fitted, (), cite) if main.fitted else {}
    for part in others:
        if part.fitted is None:
            yield f"“{part.entry.name}” failed"
            continue
        clauses = _clauses(part.fitted, (), cite)
        if clauses["model"] != usual.get("model"):
            clauses["model"] = f"It used {clauses['model']}"
        rows = counted(part.fitted.copies[0].dataset.trial.row_count, "record")
        changes = _differences(clauses, usual) or [f"The same model was fitted, to {rows}"]
        if main.fitted and part.fitted.dataset.outcome != main.fitted.dataset.outcome:
            changes.insert(0, f"The outcome was {part.fitted.wording.outcome}")
        yield f"“{part.entry.name}”: {'; '.join(k[0].lower() + k[1:] for k in changes)}"


def _differences(clauses: dict[str, str], usual: dict[str, str]) -> list[str]:
    return [
        text or _ABSENT[key]
        for key, text in clauses.items()
        if text != usual.get(key, "") and (text or key in _ABSENT)
    ]


def _clauses(fitted: Fitted, shared: Sequence[str], cite: Cite) -> dict[str, str]:
    """Return what describes an analysis, by topic. `shared` conditions have been stated already."""
    request = fitted.request
    conditions = [text for text in request.roles.where if text not in shared]
    interval = fitted.preferred_interval
    hypothesis = request.hypothesis
    clauses = {
        "model": _model(fitted, cite),
        **_as_read(fitted),
        "conditions": _conditions(fitted),
        "transitions": "",
        "time at risk": "",
        "time": _time(fitted),
        "effect": _effect(fitted, cite),
        "covariates": _covariates(fitted),
        "where": f"It was restricted to those with {joined(conditions)}" if conditions else "",
        "compliers": _compliers(fitted, cite),
        "missing": _missing_values(fitted, cite),
        "interval": (
            f"The {100 * (1 - request.alpha):g}% confidence intervals used "
            f"{INTERVALS[interval]}{cite(interval)}"
        ),
        "contrasts": _contrasts(fitted),
        "hypothesis": "",
        "permutations": "",
    }
    if fitted.dataset.flow.transition.any():
        clauses["transitions"] = "Data from transition periods were left out"
    if column := request.roles.person_time:
        clauses["time at risk"] = (
            f"It allowed for the time at risk, {fitted.wording.column(column)}"
        )
    if hypothesis:
        side = "above" if hypothesis.better == "higher" else "below"
        margin = hypothesis.margin_in_words(fitted.measure)
        clauses["hypothesis"] = (
            f"Non-inferiority required the whole interval to lie {side} {margin}"
        )
    if request.permutations:
        clauses["permutations"] = (
            f"A permutation test used up to {request.permutations:,} other allocations"
            f"{cite('permutation')}"
        )
    return clauses


def _as_read(fitted: Fitted) -> dict[str, str]:
    """Return the clauses on how the file was read, where an option decided that."""
    request = fitted.request
    reading = request.reading
    clauses = dict.fromkeys(("event", "periods", "codes", "categorical"), "")
    if request.family.is_categorical:
        categories = joined(fitted.trial.labels.categories)
        clauses["event"] = f"The categories, from the lowest, were {categories}"
    elif request.roles.event and not request.family.is_censored:
        clauses["event"] = f"The event was {joined(f'“{k}”' for k in request.roles.event)}"
    if length := str(reading.period_length or ""):
        span = f"{length} days" if length.isdecimal() else f"one {length}"
        clauses["periods"] = f"Dates were gathered into periods of {span}"
    if reading.missing:
        clauses["codes"] = f"It read {joined(reading.missing)} as missing"
    if reading.categorical:
        columns = joined(map(fitted.wording.column, reading.categorical))
        clauses["categorical"] = f"It took {columns} as categorical"
    return clauses


def _contrasts(fitted: Fitted) -> str:
    names = fitted.wording.interventions
    contrasts = dict.fromkeys(target.named(names) for target in fitted.targets if target.signs)
    return f"It also estimated the effect of {', and of '.join(contrasts)}" if contrasts else ""


def _conditions(fitted: Fitted) -> str:
    """Return what decided who counted as treated."""
    roles = fitted.request.roles
    cluster = names_in(fitted).cluster
    if fitted.request.allocation or roles.start:
        return f"Each {cluster} was analysed under the condition that its schedule gave it"
    columns = joined(map(fitted.wording.column, roles.treatments or roles.exposure))
    return f"Each {cluster} was analysed under the condition recorded in {columns}"


def _model(fitted: Fitted, cite: Cite) -> str:
    model = fitted.model
    cluster = names_in(fitted).cluster
    roles = fitted.request.roles
    competing = endings_in_words(fitted, roles.competing)
    event = f"the event {endings_in_words(fitted, roles.event)}".strip()
    if model.subdistribution:
        return (
            f"Fine and Gray's model of the subdistribution hazard{cite('subdistribution')}, in "
            f"which {competing} competed with {event}, with Efron's method for ties"
        )
    if model.competing:
        return (
            f"a Cox model{cite('cox')} of the cause-specific hazard of {event}, in which the "
            "competing event "
            f"{competing} was censored, with Efron's method for ties"
        )
    if model.method == COX:
        return f"a Cox model{cite('cox')} of the time to {event}, with Efron's method for ties"
    regression = _REGRESSIONS.get(model.family.name, model.family.in_words)
    link = ""
    if model.link != model.family.link:
        regression = model.family.in_words
        link = f" with the {model.link.name} link"
    if model.link.is_linear and model.link.gives_ratios:
        link = " of its logarithm"
    if model.gee:
        return (
            f"{regression} generalised estimating equations{link}{cite('gee')}, and the "
            f"{model.gee} "
            "working correlation"
        )
    kind = with_article(f"{regression} {'mixed ' * model.is_mixed}model{link}") + cite(
        model.family.name
    )
    if model.fixed_clusters:
        return f"{kind}, with a fixed effect for each {cluster}"
    terms = [term for term in fitted.terms.random.terms if type(term) is not model.effect.random]
    random = joined(
        dict.fromkeys(
            term.description + cite("cluster_decay" if term.decays else term.name) for term in terms
        )
    )
    how = "the Laplace approximation to the likelihood"
    if model.is_linear_mixed:
        how = "restricted maximum likelihood" if model.reml else "maximum likelihood"
    correlated = ", of which the cluster and treatment effects were correlated" * model.correlated
    return f"{kind} with random {random} effects{correlated}, fitted by {how}"


def _time(fitted: Fitted) -> str:
    model = fitted.model
    period = names_in(fitted).period
    if fitted.trial.layout.periods == 1:
        return ""
    if not model.time.varies:
        return "It made no allowance for calendar time"
    strata = ""
    if model.stratified:
        columns = joined(map(fitted.wording.column, fitted.request.roles.stratum))
        strata = f", separately in each stratum of {columns}"
    if model.method == COX:
        return f"Each {period} had its own baseline hazard{strata}"
    if model.time.any_curve:
        return f"Each {period} had a fixed effect{strata}"
    return f"Calendar time was fitted as {model.time.in_words}{strata}"


def _effect(fitted: Fitted, cite: Cite) -> str:
    model = fitted.model
    basis = model.effect
    estimand = fitted.main_targets[0].estimand
    source = "constant"
    if basis.random:
        source = "random_exposure"
    elif basis.varies:
        source = "calendar" if basis.time_scale == TimeScale.CALENDAR else "exposure"
    text = f"The model had {basis.in_words}{cite(source)}"
    if len(fitted.dataset.interventions) > 1:
        together = (
            "with their interaction" if model.interaction else "whose effects were taken to add up"
        )
        text += f", for several interventions{cite('several')} {together}"
    for time_scale, periods in model.windows.items():
        text += f", and an effect of {time_scale.in_words} for {counted(periods, 'period')}"
    if model.standardised:
        text += (
            f", and served only to predict, for model-robust standardisation{cite('standardised')}"
        )
    if basis.varies or estimand.weighting or not estimand.time_scale.runs_while_treated:
        text += f"; the estimand was {estimand_in_words(estimand)}"
    return text


def _covariates(fitted: Fitted) -> str:
    model = fitted.model
    used = {source_of(column, model.covariates) for column in fitted.core.rows.covariates}
    splines = fitted.request.roles.spline_sizes
    words = []
    for name in model.covariates:
        if name in used:
            size = splines.get(fold(name))
            spline = f" (as a natural cubic spline with {size} degrees of freedom)" if size else ""
            words.append(fitted.wording.column(name) + spline)
    return f"It was adjusted for {joined(words)}" if words else ""


def _compliers(fitted: Fitted, cite: Cite) -> str:
    if not fitted.model.received:
        return ""
    receipt = joined(map(fitted.wording.column, fitted.request.roles.received))
    return (
        f"It estimated the complier average causal effect{cite('compliers')}, with allocation as "
        f"the instrument for {receipt}, which assumes no effect on those whose receipt allocation "
        "did not change"
    )


def _missing_values(fitted: Fitted, cite: Cite) -> str:
    model = fitted.model
    wording = fitted.wording
    incomplete = joined(map(wording.column, missing_counts(fitted.dataset, model)))
    if fitted.request.roles.missing_indicator and incomplete:
        return f"Records that lacked {incomplete} were kept, with an indicator of the missing value"
    if not fitted.imputed:
        return "No record lacked a value that could be imputed, so none was" if model.impute else ""
    pooling = (
        f"pooled by Rubin's rules{cite('rubin')}, with Barnard and Rubin's degrees of "
        f"freedom{cite('barnard_rubin')}"
    )
    if not fitted.imputations:
        return f"It was fitted to {len(fitted.imputed)} copies that had been imputed, and {pooling}"
    helped = f" and {joined(map(wording.column, model.auxiliary))}" if model.auxiliary else ""
    text = (
        f"Missing values of {incomplete} were imputed {model.impute} times, under the assumption "
        f"that they were missing at random, from mixed models with the analysis's own terms{helped}"
    )
    if model.shift:
        text += (
            f", except that {model.shift:g} was added to the linear predictor of treated people's "
            "imputed outcomes"
        )
    return f"{text}; the estimates were {pooling}"


def _subgroups(results: SapResults, cite: Cite) -> Iterator[str]:
    parts = results.of_kind(Kind.SUBGROUP)
    if not parts:
        return
    for outcome in dict.fromkeys(map(outcome_label, parts)):
        columns = [subgroup_label(part) for part in parts if outcome_label(part) == outcome]
        yield f"{outcome} was analysed by {joined(columns)}"
    has_periods = len(results.fits[0].dataset.flow.periods) > 1
    effects = "intervention and time effects" if has_periods else "intervention effects"
    yield f"Each subgroup analysis was the main model with separate {effects} for each level"
    fits = [part.fitted for part in parts if part.fitted]
    if used := {interval_of_tests(k.model, k.preferred_interval) for k in fits}:
        hotelling = ""
        if ROBUST in used:
            hotelling = f", with Hotelling's approximation for CR2{cite(ROBUST)}"
        yield f"The p-value for interaction is from a joint Wald test of equal effects{hotelling}"


def _general(results: SapResults, cite: Cite, has_extra_curve: bool) -> Iterator[str]:
    effects = [effect for part in results.of_kind(Kind.MAIN) for effect in effects_in(part)]
    if any("fitted_control" in k.found and not k.fitted.model.standardised for k in effects):
        yield (
            "Fitted risks and means were averaged over the trial's own participants and periods, "
            "and "
            "over any random effects; a difference or ratio that the model did not estimate itself "
            "comes from those, with an interval by the delta method"
        )
    keeps_others = any(k.imputed or k.dataset.trial.has_missing_values for k in results.fits)
    start = "Except as stated, each" if keeps_others else "Each"
    yield f"{start} analysis used the records that were complete for its own outcome and covariates"
    if results.adjusted_p and (method := results.sap.multiplicity):
        yield (
            "P-values are two-sided, and those of the secondary outcomes' main analyses were also "
            f"adjusted by {ADJUSTMENTS[method]}{cite(method)}; confidence intervals were not"
        )
    else:
        yield "P-values are two-sided, and were not adjusted for multiplicity"
    if has_extra_curve:
        yield (
            "The figure of the effect by exposure time is exploratory where the plan had no such "
            "model: the main model was refitted with an effect for each exposure "
            f"time{cite('exposure')}"
        )
    yield f"The analyses were made with swsim {__version__}"
