"""Numbers that were pasted from MATLAB, NumPy or LaTeX, without what those put round them."""

import re

from batskit._base.errors import InputError

# Such as "psi = array([...], dtype=float32)": what stands inside the brackets, and after them.
_BRACKETED = re.compile(r"\s*+(?:[\w.]++ *=\s*+)?(?:[\w.]*+\()?\s*+\[(.*)\]([^][]*)", re.DOTALL)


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
    bracketed = _BRACKETED.fullmatch(text)
    if bracketed:
        inside, after = bracketed.groups()
        if re.search(r"(?m)^[ \t,;]*\d[\d.,;eE \t+-]*$", after):
            raise InputError("there are more numbers after the closing bracket")
        nested = "[" in inside
        text = re.sub(r"\]\s*,?", "\n", inside).replace("[", "") if nested else inside
        if nested or "," not in text or "." in text:  # else the commas may mark decimals
            text = text.replace(";", "\n")
        is_one_row = not nested and ";" not in inside and bool(re.search(r", *\n", text))
    else:
        text = re.sub(r"\A(\s*)(?!sep=)[\w.]+ *=", r"\1", text).rstrip(" \n").strip("(){}")
    return text.replace("\n", " ") if is_one_row else text, float(factor[1]) if factor else 1.0
