"""Numbers that were pasted from MATLAB, NumPy or LaTeX, without what those put round them."""

import re

from batskit._base.errors import InputError

# Such as "psi = array([...], dtype=float32)": what stands inside the brackets, and after them.
_BRACKETED = re.compile(r"\s*+(?:[\w.]++ *=\s*+)?(?:[\w.]*+\()?\s*+\[(.*)\]([^][]*)", re.DOTALL)


def bracketed_rows(text: str, *, whole: bool = False) -> list[str] | None:
    """The rows of `H = [1 0; 0 1];` or `array([[1, 0], [0, 1]])`, or None for other text.

    Unless the numbers are `whole`, the commas of `[0,5; 0,5]` may mark decimals.
    """
    bracketed = _BRACKETED.fullmatch(text)
    if not bracketed:
        return None
    inside, after = re.sub(r"\.\.\. *\n", " ", bracketed[1]), bracketed[2]
    if re.search(r"(?m)^[ \t,;]*\d[\d.,;eE \t+-]*$", after):
        raise InputError("there are more numbers after the closing bracket")
    if "[" in inside:  # Python ends a row with a bracket, and may wrap it
        rows = re.split(r"\]\s*,?|;", inside.replace("[", "").replace("\n", " "))
    elif ";" not in inside and re.search(r", *\n", inside):
        rows = [inside.replace("\n", " ")]
    else:  # MATLAB ends it with a semicolon or the line
        rows = re.split("[;\n]" if whole or "," not in inside or "." in inside else "\n", inside)
    return rows


def unwrapped(text: str) -> tuple[str, float]:
    r"""The text with a row on each line, and the factor that MATLAB prints before its numbers.

    >>> unwrapped("psi = [2 0.5; 3 0.5];")
    ('2 0.5\n 3 0.5', 1.0)
    """
    text, captions = re.subn(r"(?m)^ *Columns? \d+( through \d+| and \d+)?:? *$", "", text)
    is_one_row = captions > 0  # MATLAB prints a long row in pieces, each with a caption
    text = re.sub(r"\\\\|\\(hline|toprule|midrule|bottomrule)|\\(begin|end)\{.*\}|\$", " ", text)
    text = re.sub(r"(?<![A-Za-z])&|&(?![A-Za-z])", "|", text)  # LaTeX's separator
    factor = re.search(r"(?m)^ *(1\.0e[-+]\d{1,3}) \* *$", text)
    if factor:
        text = text.replace(factor[0], "", 1)
    if (rows := bracketed_rows(text)) is not None:
        text = "\n".join(rows)
    else:
        text = re.sub(r"\A(\s*)(?!sep=)[\w.]+ *=", r"\1", text).rstrip(" \n").strip("(){}")
    return text.replace("\n", " ") if is_one_row else text, float(factor[1]) if factor else 1.0
