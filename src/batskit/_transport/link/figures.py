"""A link's figures in words."""

from typing import Any


def rate_in_words(bits: float) -> str:
    """
    >>> rate_in_words(128e3), rate_in_words(19.96e6), rate_in_words(2.5e9)
    ('128 kbit/s', '20 Mbit/s', '2.5 Gbit/s')
    """
    power = sum(bits >= 999.5 * 1000**step for step in (1, 2)) + 1
    return f"{bits / 1000**power:.3g} {' kMG'[power]}bit/s"


def bytes_in_words(count: float) -> str:
    """
    >>> bytes_in_words(512), bytes_in_words(15_300), bytes_in_words(1_234_567_890)
    ('512 B', '15.3 kB', '1,234.6 MB')
    """
    if count < 1000:
        return f"{count:.0f} B"
    return f"{count / 1e3:,.1f} kB" if count < 1e7 else f"{count / 1e6:,.1f} MB"


def link_in_words(link: dict[str, Any]) -> str:
    """
    >>> link_in_words({"loss": 0.1, "rate": 2e7, "round_trip": 0.0123, "bottleneck": True})
    '10% lost at 20 Mbit/s, 12 ms (bottleneck)'
    >>> link_in_words({"loss": 0.1, "rate": 0, "round_trip": 0.0123})
    '10% lost, 12 ms'
    """
    marks = {"bottleneck": link.get("bottleneck"), "splits packets": link.get("splits_packets")}
    marks["no reports"] = not link.get("reports", True)
    marked = ", ".join(mark for mark, holds in marks.items() if holds)
    figures = f"{link['loss']:.0%} lost"
    if link["rate"]:
        figures += f" at {rate_in_words(link['rate'])}"
    return f"{figures}, {1000 * link['round_trip']:.0f} ms" + (f" ({marked})" if marked else "")
