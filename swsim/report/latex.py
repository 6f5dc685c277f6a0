"""Text that plain pdfLaTeX can set, with no package."""

_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon varphi chi psi omega"
)
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P - Sigma T Upsilon Phi X Psi Omega"
_SYMBOLS = {
    "≥": "geq", "≤": "leq", "≠": "neq", "≈": "approx", "±": "pm", "×": "times", "·": "cdot",
    "∞": "infty", "√": "surd", "→": "rightarrow", "←": "leftarrow", "∼": "sim", "∑": "sum",
    "µ": "mu", "∆": "Delta", "ϵ": "epsilon", "ϕ": "phi", "ϑ": "vartheta", "⩾": "geq", "⩽": "leq",
}  # fmt: skip


def _letters(first: str, names: str) -> dict[str, str]:
    """Return the LaTeX commands for some letters.

    Consecutive characters. Those that look like Latin letters have no command.
    """
    return {
        chr(code): name if len(name) == 1 else f"$\\{name}$"
        for code, name in enumerate(names.split(), start=ord(first))
    }


_ESCAPES = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "−": "$-$", "\ufffd": "?"}
    | {symbol: f"$\\{name}$" for symbol, name in _SYMBOLS.items()}
    | {symbol: f"$^{digit}$" for digit, symbol in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
    | {symbol: f"$_{digit}$" for digit, symbol in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | _letters("α", _GREEK)
    | _letters("Α", _CAPITALS)
)


def escape(text: str) -> str:
    return " ".join(text.split()).translate(_ESCAPES)
