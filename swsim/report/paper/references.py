"""The sources that a methods section cites, numbered as they are first met."""

from collections.abc import Iterator

SOURCES = {
    "consort": "Hemming K, Taljaard M, McKenzie JE, et al. BMJ 2018;363:k1614",
    "constant": "Hussey MA, Hughes JP. Contemporary Clinical Trials 2007;28:182",
    "exposure": (
        "Kenny A, Voldal EC, Xia F, Heagerty PJ, Hughes JP. Statistics in Medicine 2022;41:4311"
    ),
    "random_exposure": "Maleyeff L, Li F, Haneuse S, Wang R. Biometrics 2023;79:2551",
    "calendar": "Lee et al. arXiv:2409.14706",
    "several": "Chen et al. arXiv:2504.14109, 2025",
    "cluster_period": (
        "Hooper R, Teerenstra S, de Hoop E, Eldridge S. Statistics in Medicine 2016;35:4718"
    ),
    "cluster_decay": (
        "Kasza J, Hemming K, Hooper R, Matthews JNS, Forbes AB. Statistical Methods in Medical "
        "Research 2019;28:703"
    ),
    "gee": "Liang KY, Zeger SL. Biometrika 1986;73:13",
    "cox": "Cox DR. Journal of the Royal Statistical Society B 1972;34:187",
    "subdistribution": (
        "Fine JP, Gray RJ. Journal of the American Statistical Association 1999;94:496"
    ),
    "ordinal": "McCullagh P. Journal of the Royal Statistical Society B 1980;42:109",
    "satterthwaite": "Satterthwaite FE. Biometrics Bulletin 1946;2:110",
    "kenward_roger": "Kenward MG, Roger JH. Biometrics 1997;53:983",
    "robust": "Pustejovsky JE, Tipton E. Journal of Business and Economic Statistics 2018;36:672",
    "cr3": "Mancl LA, DeRouen TA. Biometrics 2001;57:126",
    "jackknife": "Efron B, Tibshirani RJ. An Introduction to the Bootstrap. Chapman and Hall, 1993",
    "standardised": "Fang et al. arXiv:2507.17190, 2025",
    "compliers": (
        "Angrist JD, Imbens GW, Rubin DB. Journal of the American Statistical Association "
        "1996;91:444"
    ),
    "rubin": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. Wiley, 1987",
    "barnard_rubin": "Barnard J, Rubin DB. Biometrika 1999;86:948",
    "permutation": "Wang R, De Gruttola V. Statistics in Medicine 2017;36:2831",
    "holm": "Holm S. Scandinavian Journal of Statistics 1979;6:65",
    "fdr": "Benjamini Y, Hochberg Y. Journal of the Royal Statistical Society B 1995;57:289",
}
SOURCES["bootstrap"] = SOURCES["jackknife"]


class Citations:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def __call__(self, key: str) -> str:
        """Return a mark such as " [3]", or "" if nothing is cited for that key."""
        if key not in SOURCES:
            return ""
        return f" [{self._numbers.setdefault(SOURCES[key], len(self._numbers) + 1)}]"

    def __iter__(self) -> Iterator[str]:
        return (f"{number}. {source}." for source, number in self._numbers.items())
