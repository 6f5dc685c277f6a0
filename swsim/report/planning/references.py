"""The sources of a plan's methods, numbered in the order in which a report cites them."""

SOURCES = {
    "constant": "Hussey and Hughes (2007). Contemporary Clinical Trials 28:182.",
    "exposure": "Kenny, Voldal, Xia, Heagerty and Hughes (2022). Statistics in Medicine 41:4311.",
    "several": "Chen, Wang, Lu, Halpern, Courtright, Li and Harhay (2025). arXiv:2504.14109.",
    "correlations": (
        "Hooper, Teerenstra, de Hoop and Eldridge (2016). Statistics in Medicine 35:4718."
    ),
    "gee": "Liang and Zeger (1986). Biometrika 73:13.",
    "cox": "Cox (1972). Journal of the Royal Statistical Society B 34:187.",
    # Intervals, by their names
    "robust": "Pustejovsky and Tipton (2018). Journal of Business and Economic Statistics 36:672.",
    "satterthwaite": "Satterthwaite (1946). Biometrics Bulletin 2:110.",
    "kenward_roger": "Kenward and Roger (1997). Biometrics 53:983.",
    "cr3": "Mancl and DeRouen (2001). Biometrics 57:126.",
    "jackknife": "Efron and Tibshirani (1993). An Introduction to the Bootstrap.",
}


class References:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def cite(self, *topics: str) -> str:
        """Return text such as " [1, 2]", or nothing if no topic has a source."""
        cited = [topic for topic in topics if topic in SOURCES]
        numbers = [self._numbers.setdefault(topic, len(self._numbers) + 1) for topic in cited]
        return f" [{', '.join(map(str, sorted(numbers)))}]" if numbers else ""

    @property
    def listed(self) -> list[str]:
        return [f"{number}. {SOURCES[topic]}" for topic, number in self._numbers.items()]
