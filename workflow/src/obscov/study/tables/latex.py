"""A table as LaTeX that fits the text width of the standard article class."""

from collections.abc import Sequence

ESCAPES = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "]": "{]}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\N{EN DASH}": "--",
} | {special: "\\" + special for special in "&%$#_{}"}
# In characters of the size \scriptsize: the text width, the gap between two columns, and the narrowest wrapped one.
PAGE, GAP, NARROWEST = 80, 1.5, 12


def escape(text: object) -> str:
    return "".join(ESCAPES.get(character, character) for character in str(text))


def _parts(least: Sequence[int]) -> list[list[int]]:
    """The columns of each of as few tables as fit the page. Each repeats the first column."""
    parts = [[0]]
    for k in range(1, len(least)):
        if len(parts[-1]) > 1 and sum(least[j] + GAP for j in (*parts[-1], k)) > PAGE:
            parts.append([0])
        parts[-1].append(k)
    return parts


def _specification(full: Sequence[int], least: Sequence[int], right: Sequence[bool]) -> str:
    """Columns that are too wide wrap, and share the room that their narrowest forms leave."""
    spare, wanted = PAGE - GAP * len(full) - sum(least), sum(full) - sum(least)
    columns = []
    for most, fewest, numeric in zip(full, least, right, strict=True):
        if wanted <= spare or most == fewest:
            columns.append("r" if numeric else "l")
        else:
            share = (fewest + max(spare, 0) * (most - fewest) / wanted) / PAGE
            side = "raggedleft" if numeric else "raggedright"
            columns.append(rf">{{\{side}\arraybackslash}}p{{{share:.3f}\linewidth}}")
    return "".join(columns)


def render(rows: Sequence[Sequence[object]], right: Sequence[bool], caption: str) -> str:
    """`rows` start with the head, and `right` says which columns hold numbers."""
    columns = [[str(cell) for cell in column] for column in zip(*rows, strict=True)]
    full = [max(map(len, column)) for column in columns]
    words = [max(map(len, " ".join(column).split()), default=0) for column in columns]
    least = [min(most, max(word, NARROWEST, most // 4)) for most, word in zip(full, words, strict=True)]
    lines = [r"% Needs array, booktabs and longtable.", r"{\scriptsize\setlength{\tabcolsep}{3pt}"]
    for number, part in enumerate(_parts(least)):
        head, *body = (" & ".join(escape(row[k]) for k in part) + r" \\" for row in rows)
        specification = _specification(*([values[k] for k in part] for values in (full, least, right)))  # type: ignore[arg-type]
        lines.append(rf"\begin{{longtable}}{{{specification}}}")
        if caption and not number:
            lines += [rf"\caption{{{escape(caption)}}} \\", r"\toprule", head, r"\midrule \endfirsthead"]
        lines += [r"\toprule", head, r"\midrule \endhead", *body, r"\bottomrule", r"\end{longtable}"]
        if number or not caption:
            lines.append(r"\addtocounter{table}{-1}")
    return "\n".join([*lines, "}", ""])
