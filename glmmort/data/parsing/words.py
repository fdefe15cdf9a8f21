"""The words of statistical offices, by language. To read another language, add an entry to the table."""

from __future__ import annotations

import re
import unicodedata
from functools import cache

# Each language gives its phrases, between commas, for these meanings. Case and accents do not matter.
#   female, male, both sexes, total, unknown     labels of rows
#   filler, and over, under, up to, to, to under, one     the parts of an age group
#   january, december, mean     when a population was counted
#   year, age, sex, deaths, people     names of columns (the English ones are ranked, in header.py)
LANGUAGES = {
    "English": {
        "female": "f, female, females, w, woman, women, girls",
        "male": "m, male, males, man, men, boys",
        "both sexes": "t, b, total, all, both, persons, people, unisex, men and women, males and females",
        "total": "total, totals, grand total, sum, all, all ages, all years, all persons",
        "unknown": "unk, unknown, ns, not stated, not specified, unspecified",
        "filler": "age, aged, ages, from, year, years, yr, yrs, y, old, of age",
        "and over": "plus, and over, and older, and above, and up, and more, or over, or older, or above, "
        "or more, or up, & over, & older, & above, & up, & more",
        "under": "under, less than, lt",
        "to": "to",
        "january": "January, Jan",
        "december": "December, Dec, year end, end of year, end of the year, end year",
        "mean": "mean, average",
        "people": "population, populations, pop, pops",
    },
    "German": {
        "female": "weiblich, Frauen",
        "male": "männlich, Männer",
        "total": "insgesamt, zusammen, gesamt, Summe",
        "unknown": "unbekannt, ohne Angabe",
        "filler": "Jahr, Jahre, Jahren, -Jährige, -Jähriger, -jährig, Alter, von",
        "and over": "und mehr, und älter, oder mehr, oder älter, u. älter, u. mehr, und darüber",
        "under": "unter",
        "to": "bis",
        "one": "einem",
        "january": "Januar, Jänner, Jahresanfang, Jahresbeginn",
        "december": "Dezember, Dez, Jahresende",
        "mean": "Jahresdurchschnitt, Durchschnittsbevölkerung, durchschnittliche",
        "year": "Jahr, Stichtag",
        "age": "Alter, Altersjahre, Altersgruppe, Altersgruppen",
        "sex": "Geschlecht",
        "deaths": "Gestorbene, Sterbefälle, Todesfälle",
        "people": "Bevölkerung, Bevölkerungsstand, Durchschnittsbevölkerung, Einwohner",
    },
    "French": {
        "female": "femme, femmes, féminin",
        "male": "homme, hommes, masculin",
        "total": "ensemble, tous âges",
        "unknown": "inconnu, non déclaré",
        "filler": "an, ans, de",
        "and over": "ou plus, et plus, et +, ou +",
        "under": "moins de, moins d', moins d’",
        "to": "à",
        "one": "un",
        "january": "janvier, janv",
        "december": "décembre",
        "mean": "moyenne",
        "year": "année",
        "age": "âge révolu, groupe d'âges",
        "sex": "sexe",
        "deaths": "décès",
    },
    "Swedish": {
        "female": "kvinnor, kvinna",
        "male": "män",
        "both sexes": "båda könen, män och kvinnor",
        "total": "totalt, samtliga, totalt ålder",
        "unknown": "okänd, uppgift saknas",
        "filler": "år, ålder",
        "and over": "och äldre, eller äldre, och över, och däröver, eller mer",
        "to": "till",
        "january": "januari",
        "mean": "medelfolkmängd",
        "year": "år",
        "age": "ålder",
        "sex": "kön",
        "deaths": "döda, antal döda",
        "people": "folkmängd, medelfolkmängd",
    },
    "Danish": {
        "female": "kvinder",
        "male": "mænd",
        "total": "i alt, alder i alt",
        "unknown": "uoplyst, ukendt",
        "filler": "år, -årige",
        "and over": "og derover, og over, og ældre, eller derover, eller mere",
        "to": "til",
        "january": "januar",
        "mean": "middelfolketal",
        "year": "år, tid",
        "age": "alder",
        "sex": "køn",
        "deaths": "døde",
        "people": "folketal, middelfolketal, befolkning",
    },
    "Norwegian": {
        "female": "kvinner",
        "male": "menn",
        "both sexes": "begge kjønn",
        "total": "i alt, alle, alle aldre",
        "unknown": "uoppgitt, ukjent",
        "filler": "år",
        "and over": "eller eldre, og eldre, og over, eller over, eller mer",
        "to": "til",
        "december": "desember",
        "mean": "middelfolkemengde",
        "sex": "kjønn",
        "people": "folkemengde, middelfolkemengde",
    },
    "Dutch": {
        "female": "vrouwen, vrouw",
        "male": "mannen",
        "both sexes": "totaal mannen en vrouwen, mannen en vrouwen",
        "total": "totaal, totaal leeftijd, totaal alle leeftijden",
        "unknown": "onbekend",
        "filler": "jaar, -jarigen, leeftijd",
        "and over": "of ouder, en ouder, of meer, en meer",
        "under": "jonger dan",
        "to": "tot en met, t/m",
        "to under": "tot",
        "january": "januari",
        "mean": "gemiddelde",
        "year": "jaar, perioden",
        "age": "leeftijd",
        "sex": "geslacht",
        "deaths": "overledenen, sterfte",
        "people": "bevolking, gemiddelde bevolking",
    },
    "Spanish": {
        "female": "mujeres, mujer",
        "male": "hombres, hombre, varones",
        "both sexes": "ambos sexos",
        "total": "todas las edades",
        "unknown": "no consta, desconocida, desconocido",
        "filler": "año, años, de, edad",
        "and over": "y más, o más",
        "under": "menos de, menor de, menores de",
        "to": "a",
        "one": "un",
        "january": "enero",
        "december": "diciembre",
        "mean": "media",
        "year": "año, periodo",
        "age": "edad",
        "sex": "sexo",
        "deaths": "defunciones",
        "people": "población",
    },
    "Italian": {
        "female": "femmine, donne",
        "male": "maschi, uomini",
        "both sexes": "maschi e femmine",
        "total": "totale",
        "unknown": "non indicata, non indicato",
        "filler": "anno, anni, da, età",
        "and over": "e più, e oltre, ed oltre, o più",
        "under": "meno di",
        "up to": "fino a",
        "to": "a",
        "one": "un",
        "january": "gennaio",
        "december": "dicembre",
        "mean": "media",
        "year": "anno",
        "age": "età, classe di età",
        "sex": "sesso",
        "deaths": "decessi, morti",
        "people": "popolazione",
    },
}


def fold(text: str) -> str:
    """Text without letter case and accents."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def phrases(meaning: str) -> frozenset[str]:
    """The phrases of every language for one meaning, folded."""
    entries = [words[meaning] for words in LANGUAGES.values() if meaning in words]
    return frozenset(fold(phrase) for entry in entries for phrase in entry.split(", "))


@cache
def any_phrase(*meanings: str) -> str:
    """A regular expression for the phrases with these meanings, as whole words and the longest first."""
    found = {phrase for meaning in meanings for phrase in phrases(meaning)}
    patterns = []
    for phrase in sorted(found, key=lambda phrase: (-len(phrase), phrase)):
        before = "(?<![a-z])" if phrase[0].isalpha() else ""
        after = "(?![a-z])" if phrase[-1].isalpha() else ""
        patterns.append(before + re.escape(phrase).replace(r"\ ", " ?") + after)
    return f"(?:{'|'.join(patterns)})"


def mentions(text: str, meaning: str) -> bool:
    """Whether a name or a title has a phrase with this meaning."""
    return bool(re.search(any_phrase(meaning), re.sub("[_-]", " ", fold(text))))
