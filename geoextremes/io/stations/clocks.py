"""Times of day, as they are written."""

import re

import numpy as np

_CLOCK = re.compile(r"(?i)(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)?")


def looks_like_clock(text: str) -> bool:
    """Whether a text is a time of day, and not a bare number."""
    return not re.fullmatch(r"[\d.]+", text) and not np.isnan(clock_seconds(bare_clock(text)))


def bare_clock(text: str) -> str:
    """07:00 from '07:00 UTC', '07h00', '07:00-08:00' or '7 AM'."""
    text = re.sub(r"(?i)(?<=\d) ?(Z|UTC|GMT|TU|LST|LT|MEZ|CET|Uhr|hrs?|hs?)$|\.0$", "", text)
    text = re.sub(r"(?i)^(\d\d?)[h.](\d\d)$", r"\1:\2", text)
    text = re.sub(r"(?i)^(\d\d?) ?([ap]m)$", r"\1:00\2", text)
    return re.sub(r"^(\d\d?:\d\d) ?[-–] ?\d\d?:\d\d$", r"\1", text)


def clock_seconds(text: str) -> float:
    """Seconds since midnight, from 7, 07:30, 0730 or 7:30 PM."""
    if re.fullmatch(r"\d{1,4}", text):
        text = f"{text}:00" if len(text) < 3 else f"{text[:-2]}:{text[-2:]}"
    if not (match := _CLOCK.fullmatch(text)):
        return np.nan
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "pm")
    return hour * 3600 + minute * 60 + second if hour <= 24 and max(minute, second) < 60 else np.nan
