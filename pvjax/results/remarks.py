"""Each kind of remark on a batch once, with a count, the gravest first."""

import re

import pandas as pd

from pvjax.diagnosis.messages import ADVICE, PARAMETER_ADVICE, REMEDIES, advice_for

MOST_CAUSES = 5  # for which curves could not be fitted
ORDER = list(
    dict.fromkeys(["invalid", *(code.replace("/low", "").replace("/high", "") for code in ADVICE)])
)
ORDER[ORDER.index("dark") : ORDER.index("dark")] = list(PARAMETER_ADVICE)


def _kind(code: str) -> str:
    return code if code in ADVICE else code.partition(":")[0]


def _advice(kind: str, codes: set[str], messages: pd.Series) -> str:
    if kind in PARAMETER_ADVICE:
        names = ", ".join(sorted(code.partition(":")[2] for code in codes))
        return f"{PARAMETER_ADVICE[kind]}: {names}."
    if kind == "implausible":
        texts = (ADVICE[f"implausible/{side}"] for side in ("low", "high"))
        return " ".join(x for x in texts if messages.str.contains(x, regex=False).any())
    hint = re.search(r"Voc suggests .*? series\.", messages.iloc[0])
    counted = kind == "assumed_cells_in_series" and hint
    tried = frozenset(name for name, text in REMEDIES.items() if text not in messages.iloc[0])
    advice = advice_for(kind, tried) if kind in ADVICE else ""
    return advice + (f" {hint[0]}" if counted and hint else "")


def remarks(table: pd.DataFrame) -> pd.DataFrame:
    """The columns are `warning`, how many `curves` have it, the `first` of them, and `advice`."""
    rows, invalid = [], table[table["status"] == "invalid"]
    # Messages that differ only in a file's name or in a number have one cause.
    causes = invalid["message"].str.replace(r"^.*?: |\d+|'.*?'", "", regex=True)
    for cause in causes.value_counts().index[:MOST_CAUSES]:
        alike = invalid[causes == cause]
        rows.append(("invalid", len(alike), alike["curve"].iloc[0], alike["message"].iloc[0]))
    sets = {text: set(filter(None, text.split(";"))) for text in table["warnings"].unique()}
    kinds = {_kind(code) for codes in sets.values() for code in codes}
    for kind in sorted(kinds, key=lambda kind: ORDER.index(kind) if kind in ORDER else len(ORDER)):
        own = {
            text: {code for code in codes if _kind(code) == kind} for text, codes in sets.items()
        }
        alike = table[table["warnings"].isin([text for text, codes in own.items() if codes])]
        advice = _advice(kind, set().union(*own.values()), alike["message"].drop_duplicates())
        rows.append((kind, len(alike), alike["curve"].iloc[0], advice))
    return pd.DataFrame(rows, columns=["warning", "curves", "first", "advice"])


def for_the_shell(advice: str) -> str:
    """Advice with each option as the flag to type."""
    advice = re.sub(r"\w+= \((--[\w-]+)\)", r"\1", advice)
    return re.sub(r"model '(\w+)'", r"--model \1", advice)
