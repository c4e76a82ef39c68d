"""Which files a figure can be, known without the cost of importing Matplotlib."""

import os

from batskit._base.errors import InputError
from batskit._base.files import FilePath, name_of

# Without dates, one result gives one file.
METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}


def figure_format(path: FilePath) -> str:
    suffix = os.path.splitext(path)[1].lower().removeprefix(".")
    if suffix not in METADATA:
        raise InputError(f"a figure's name must end in .png, .svg or .pdf, unlike {name_of(path)}")
    return suffix
