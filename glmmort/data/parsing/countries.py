"""The populations of the Human Mortality Database, by code and by the name in a file's title."""

from __future__ import annotations

import re

from glmmort.data.parsing.words import fold

_NAMES = {
    "AUS": "Australia",
    "AUT": "Austria",
    "BEL": "Belgium",
    "BGR": "Bulgaria",
    "BLR": "Belarus",
    "CAN": "Canada",
    "CHE": "Switzerland",
    "CHL": "Chile",
    "CZE": "Czechia; Czech Republic",
    "DEUTE": "East Germany; Germany, East",
    "DEUTNP": "Germany",
    "DEUTW": "West Germany; Germany, West",
    "DNK": "Denmark",
    "ESP": "Spain",
    "EST": "Estonia",
    "FIN": "Finland",
    "FRACNP": "France, Civilian",
    "FRATNP": "France",
    "GBRCENW": "England and Wales, Civilian",
    "GBRTENW": "England and Wales",
    "GBR_NIR": "Northern Ireland",
    "GBR_NP": "United Kingdom; U.K.",
    "GBR_SCO": "Scotland",
    "GRC": "Greece",
    "HKG": "Hong Kong",
    "HRV": "Croatia",
    "HUN": "Hungary",
    "IRL": "Ireland",
    "ISL": "Iceland",
    "ISR": "Israel",
    "ITA": "Italy",
    "JPN": "Japan",
    "KOR": "Republic of Korea; South Korea; Korea",
    "LTU": "Lithuania",
    "LUX": "Luxembourg",
    "LVA": "Latvia",
    "NLD": "Netherlands",
    "NOR": "Norway",
    "NZL_MA": "New Zealand, Maori",
    "NZL_NM": "New Zealand, Non-Maori",
    "NZL_NP": "New Zealand",
    "POL": "Poland",
    "PRT": "Portugal",
    "RUS": "Russia; Russian Federation",
    "SVK": "Slovakia",
    "SVN": "Slovenia",
    "SWE": "Sweden",
    "TWN": "Taiwan",
    "UKR": "Ukraine",
    "USA": "United States of America; United States",
}


def _letters(name: str) -> str:
    """A name without what varies from one download to the next."""
    return re.sub(r"\b(the|and|total|national|population)\b|[\W_]", "", fold(name).replace("_", " "))


_CODE_OF = {_letters(name): code for code, names in _NAMES.items() for name in (code, *names.split("; "))}


def code_of(name: str) -> str | None:
    """The code of the population with this name or code, if the database has it."""
    return _CODE_OF.get(_letters(name))


def are_different(first: str, second: str) -> bool:
    """Whether two titles name different populations. An empty one names none."""
    if not first or not second:
        return False
    return (code_of(first) or _letters(first)) != (code_of(second) or _letters(second))
