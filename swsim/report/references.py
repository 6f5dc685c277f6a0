"""The sources that reports cite for their methods, numbered as they are first met."""

_BOOTSTRAP = "Efron B, Tibshirani RJ. An Introduction to the Bootstrap. Chapman and Hall, 1993"
# By topic. That of a method, a family, a random term or an interval is its name.
SOURCES = {
    "consort": (
        "Hemming K, Taljaard M, McKenzie JE, et al. Reporting of stepped wedge cluster randomised "
        "trials: extension of the CONSORT 2010 statement with explanation and elaboration. BMJ "
        "2018;363:k1614"
    ),
    "constant": (
        "Hussey MA, Hughes JP. Design and analysis of stepped wedge cluster randomized trials. "
        "Contemporary Clinical Trials 2007;28:182"
    ),
    "exposure": (
        "Kenny A, Voldal EC, Xia F, Heagerty PJ, Hughes JP. Analysis of stepped wedge cluster "
        "randomized trials in the presence of a time-varying treatment effect. Statistics in "
        "Medicine 2022;41:4311"
    ),
    "random_exposure": (
        "Maleyeff L, Li F, Haneuse S, Wang R. Assessing exposure-time treatment effect "
        "heterogeneity in stepped-wedge cluster randomized trials. Biometrics 2023;79:2551"
    ),
    "calendar": (
        "Lee KM, et al. Analysis of stepped-wedge cluster randomized trials when treatment effects "
        "vary by exposure time or calendar time. arXiv:2409.14706"
    ),
    "several": (
        "Chen Z, Wang W, Lu Y, Halpern SD, Courtright KR, Li F, Harhay MO. Time-varying treatment "
        "effect models in stepped-wedge cluster-randomized trials with multiple interventions. "
        "arXiv:2504.14109, 2025"
    ),
    "cluster_period": (
        "Hooper R, Teerenstra S, de Hoop E, Eldridge S. Sample size calculation for stepped wedge "
        "and other longitudinal cluster randomised trials. Statistics in Medicine 2016;35:4718"
    ),
    "cluster_decay": (
        "Kasza J, Hemming K, Hooper R, Matthews JNS, Forbes AB. Impact of non-uniform correlation "
        "structure on sample size and power in multiple-period cluster randomised trials. "
        "Statistical Methods in Medical Research 2019;28:703"
    ),
    "gee": (
        "Liang KY, Zeger SL. Longitudinal data analysis using generalized linear models. "
        "Biometrika 1986;73:13"
    ),
    "cox": (
        "Cox DR. Regression models and life-tables. Journal of the Royal Statistical Society B "
        "1972;34:187"
    ),
    "subdistribution": (
        "Fine JP, Gray RJ. A proportional hazards model for the subdistribution of a competing "
        "risk. Journal of the American Statistical Association 1999;94:496"
    ),
    "ordinal": (
        "McCullagh P. Regression models for ordinal data. Journal of the Royal Statistical Society "
        "B 1980;42:109"
    ),
    "satterthwaite": (
        "Satterthwaite FE. An approximate distribution of estimates of variance components. "
        "Biometrics Bulletin 1946;2:110"
    ),
    "kenward_roger": (
        "Kenward MG, Roger JH. Small sample inference for fixed effects from restricted maximum "
        "likelihood. Biometrics 1997;53:983"
    ),
    "robust": (
        "Pustejovsky JE, Tipton E. Small-sample methods for cluster-robust variance estimation and "
        "hypothesis testing in fixed effects models. Journal of Business and Economic Statistics "
        "2018;36:672"
    ),
    "cr3": (
        "Mancl LA, DeRouen TA. A covariance estimator for GEE with improved small-sample "
        "properties. Biometrics 2001;57:126"
    ),
    "jackknife": _BOOTSTRAP,
    "bootstrap": _BOOTSTRAP,
    "standardised": "Fang X, et al. arXiv:2507.17190, 2025",
    "compliers": (
        "Angrist JD, Imbens GW, Rubin DB. Identification of causal effects using instrumental "
        "variables. Journal of the American Statistical Association 1996;91:444"
    ),
    "rubin": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. Wiley, 1987",
    "barnard_rubin": (
        "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple imputation. Biometrika "
        "1999;86:948"
    ),
    "permutation": (
        "Wang R, De Gruttola V. The use of permutation tests for the analysis of parallel and "
        "stepped-wedge cluster-randomized trials. Statistics in Medicine 2017;36:2831"
    ),
    "holm": (
        "Holm S. A simple sequentially rejective multiple test procedure. Scandinavian Journal of "
        "Statistics 1979;6:65"
    ),
    "fdr": (
        "Benjamini Y, Hochberg Y. Controlling the false discovery rate: a practical and powerful "
        "approach to multiple testing. Journal of the Royal Statistical Society B 1995;57:289"
    ),
}


class References:
    """The reference list of one report."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def cite(self, *topics: str) -> str:
        """Return a mark such as " [1, 2]", or nothing if no topic has a source."""
        sources = [SOURCES[topic] for topic in topics if topic in SOURCES]
        numbers = {self._numbers.setdefault(source, len(self._numbers) + 1) for source in sources}
        return f" [{', '.join(map(str, sorted(numbers)))}]" if numbers else ""

    @property
    def listed(self) -> list[str]:
        return [f"{number}. {source}." for source, number in self._numbers.items()]
