"""The field's spellings of our quantities, and how a header splits into a name and a unit."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from nnclay.soil.quantities import MINERAL, QUANTITIES, STAGE_QUANTITIES
from nnclay.soil.units import conversion, is_unit

_SPELLINGS = {
    "w0": "wo, wn, wi, wnat, nmc, nwc, imc, water content, moisture content, natural water content, "
    "natural moisture content, initial moisture content, natural moisture, gmc, lnmc_mc",
    "wL": "ll, wll, llpl_ll",
    "wP": "pl, wpl, plasticity limit, llpl_pl",
    "Ip": "pi, plastic index, index of plasticity, llpl_pi",
    "wS": "sl, wsl",
    "Is": "shrinkage index",
    "clay": "clay fraction, clay size fraction, percent clay",
    "FSI": "free swell",
    "Sr": "saturation",
    "n0": "porosity",
    "Gs": "specific gravity, particle density, sp gr",
    "e0": "eo, void ratio, voids ratio, initial voids ratio, natural void ratio",
    "gamma_d": "γd, gamma dry, γdry, ρd, rho_d, dry density, initial dry density, initial dry unit weight",
    "gamma_d_max": "mdd, γdmax, ρdmax, maximum dry density, max dry density",
    "suction": "soil suction, ψ, ψm",
    "surcharge": "surcharge pressure, applied pressure",
    "stress": "effective stress, vertical stress, σv",
    "added_stress": "added effective stress, added vertical stress",
    "Cc": "compression index cc, coefficient of compression",
    "swell": "swell percent, percent swell, swelling, swell potential, swelling potential, swell strain",
    "swell_pressure": "swelling stress, swell stress",
    "preconsolidation": "preconsolidation stress, σp, sigma_p, max past pressure, maximum past pressure",
    "Cs": "swell index",
    MINERAL: "mineralogy, clay mineral, clay mineralogy, chief clay mineral, clm",
}
# Loose spellings mean other things in other fields, so they count only in a table that is clearly about soil.
_LOOSE = {
    "w0": "w, wc, mc, moisture",
    "e0": "e",
    "Gs": "g, sg",
    "clay": "cf",
    "gamma_d": "dd, gd, yd",
    "swell_pressure": "ps",
    "preconsolidation": "pc",
    "added_stress": "Δσ, Δσv, Δσz, delta sigma, stress increase, stress increment",
}
# In a table of oedometer stages these spellings take priority, so that "void ratio" is e and not e0.
_STAGE_SPELLINGS = {
    "stress": "stress, pressure, σ, sigma, sigma v, sv, applied stress, applied pressure, "
    "effective vertical stress, consolidation pressure, consolidation stress, vertical pressure, "
    "effective pressure, normal stress, axial stress",
    "e": "void ratio, voids ratio, final void ratio, final voids ratio, void ratio final, void ratio end, "
    "end void ratio, void ratio at end, void ratio at end of stage, void ratio at end of increment, e end, "
    "e final, ef",
    "strain": "axial strain, total strain, cumulative strain, ε, εv, εa, eps, epsilon",
    "settlement": "total settlement, total compression, cumulative compression, total deformation, "
    "cumulative deformation, cumulative change in height, ΣΔh",
    "stage_settlement": "incremental settlement, settlement increment, settlement per stage",
    "height": "sample height, final height",
    "h0": "ho, height0, initial thickness, initial specimen height, initial sample height",
    "hs": "solids height",
    "stage": "stage no, increment no, increment number, load step, load stage, step no",
}
_LOOSE_IN_STAGES = {
    "stress": "load, p, surcharge",
    "e": "e",
    "settlement": "settlement, compression, deformation, displacement, Δh, dh, delta h, change in height, "
    "dial reading, final dial reading, gauge reading",
    "height": "h, thickness",
    "stage": "increment, step",
    "time": "time, t",
}
# A prime marks an effective stress, so s'p is not SP, and E' is not e.
_PRIMED = {
    "preconsolidation": "σp, σc, σvp, σvc, σvy, σy, σvmax, sp, svp, sigmap, sigmac, sigmavp, sigp, pc, pp",
    "stress": "σ, σv, sv, sigma, sigmav, sigv, σ0, σv0, σvo, sv0, svo, sigma0, sigmav0, sigv0",
    "added_stress": "Δσ, Δσv, Δσz",
}
_PRIME = re.compile("['′’‘´`ʹʼ]")
# These keys are loose too, although they are a quantity's name or are listed among its ordinary spellings.
_OTHER_LOOSE_KEYS = frozenset(
    {"is", "cs", "cr", "crc", "cv", "mv", "su", "iv", "ws", "sl", "ep", "n0", "wi", "wn", "wo", "sr"}
    | {"stress", "porosity", "saturation", "permeability", "suction", "yieldstress", "swelling", "surcharge"}
)
_IDENTIFIER_WORDS = frozenset(
    {
        "id",
        "no",
        "nr",
        "number",
        "#",
        "ref",
        "reference",
        "sample",
        "samp",
        "specimen",
        "soil",
        "site",
        "study",
    }
    | {"source", "borehole", "bh", "hole", "loca", "location", "name", "code", "date", "row", "group"}
    | {"note", "notes", "remark", "remarks", "comment", "comments", "description", "project", "unnamed"}
)
_MEASURE_WORDS = frozenset({"type", "class", "depth", "mass", "weight", "height", "of", "temperature", "ph"})


def key(text: str) -> str:
    """Reduce a header to a key for look-up, without case, spacing or punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKC", text).lower() if c.isalnum()).replace("ω", "w")


def _by_key(spellings: dict[str, str]) -> dict[str, str]:
    """Map the key of each comma-separated spelling to its quantity's name."""
    return {key(spelling): name for name, joined in spellings.items() for spelling in joined.split(",")}


_LOOSE_KEYS = _by_key(_LOOSE)
_PRIMED_KEYS = _by_key(_PRIMED)
_KEYS = (
    {key(text): q.name for q in QUANTITIES.values() for text in (q.name, q.meaning)}
    | {MINERAL: MINERAL}
    | _by_key(_SPELLINGS)
    | _LOOSE_KEYS
)
_LOOSE_STAGE_KEYS = _by_key(_LOOSE_IN_STAGES)
# Beside the stress of each stage, Δσ is only its increment, and does not make the rows load steps.
_STAGE_KEYS = (
    {spelled: name for spelled, name in _KEYS.items() if _LOOSE_KEYS.get(spelled) != "added_stress"}
    | {key(text): q.name for q in STAGE_QUANTITIES.values() for text in (q.name, q.meaning)}
    | _by_key(_STAGE_SPELLINGS)
    | _LOOSE_STAGE_KEYS
)
# A header in any language may end in a symbol. A telling symbol, in exactly this case, occurs only for soil.
_TELLING_SYMBOLS = ("wL", "wP", "w0", "e0", "Gs", "Ip", "Cc", "WL", "WP", "γd", "ρd")
_SYMBOL_KEYS = {
    *map(key, _TELLING_SYMBOLS),
    "w",
    "wn",
    "e",
    "ll",
    "pl",
    "pi",
    "sr",
    "cs",
    "cr",
    "ws",
    "p",
    "σ",
}
_ENDS_IN_SYMBOL = re.compile(r"(.*?[^\W\d_].*?)(?:[\s,]+|(?<=[\u3040-\ud7a3]))([A-Za-zωγρσе][A-Za-z0₀]?)")
# These words and signs change the meaning of a symbol that follows them, as in "final w" or "log e".
_CHANGES_THE_SYMBOL = re.compile(
    r"\b(final\w*|after|end\w*|[oó]p?tim\w*|max\w*|min\w*|pred\w*|calc\w*|estim\w*|resid\w*|error|log\w*|ln|delta"
    r"|change|std?|at|to|of|in|per|over|by|and|vs|critical)\b|[/*×+=Δ−]|\s-\s*$|конеч|оптим|最|终|終",
    re.IGNORECASE,
)
_BRACKETED = re.compile(r"^(.+?)\s*[(\[{]([^()\[\]{}]*)[)\]}]\s*\*?$")
_LIKE_A_UNIT = re.compile(
    r"(?:,\s*(\S{1,12})|[\s_]([^\s_]+/\S+|[kMG]?(?:N|Pa)\S*|kgf?|lb[sf]?|tons?|kips?|div\w*))$"
)
_SEPARATOR = re.compile(r"\s+in\s+|\s*[/,:]\s*|[\s_]+|(?=%)")


@dataclass(frozen=True)
class Heading:
    """What a column's header says: the quantity that it names, if any, and its unit."""

    quantity: str | None
    unit: str = ""  # as the header states it
    sure: bool = True  # False for a loose spelling, such as w, which may mean something else
    name: str = ""  # the header without its unit
    symbol: str = ""  # the symbol that the header ends in, if the quantity was recognised only by that

    @property
    def shows_soil(self) -> bool:
        """Whether this heading alone shows that its table is about soil."""
        return self.quantity is not None and (self.sure or self.symbol in _TELLING_SYMBOLS)


def _quantity_named(text: str, stages: bool) -> str | None:
    """The quantity of which the whole of `text` is a known spelling, or None."""
    if not _PRIME.search(text):
        return (_STAGE_KEYS if stages else _KEYS).get(key(text))
    unprimed = key(_PRIME.sub("", text))
    if stages and _LOOSE_KEYS.get(unprimed) == "added_stress":
        return None
    return "stress" if stages and unprimed == "p" else _PRIMED_KEYS.get(unprimed)


def _lookup(text: str, stages: bool) -> str | None:
    """The quantity named by `text`, alone or twice over as in "Liquid limit, LL"."""
    if "/" in text:  # a ratio such as w/L is not wL
        return None
    quantity = _quantity_named(text, stages)
    if quantity:
        return quantity
    for gap in re.finditer(r"[\s,(]+", text):
        first = _quantity_named(text[: gap.start()], stages)
        if first is not None and first == _quantity_named(text[gap.end() :], stages):
            return first
    return None


def _final_symbol(name: str, stages: bool) -> str:
    """The quantity's symbol that ends a header, such as w in "Teor de umidade w", or an empty text."""
    match = _ENDS_IN_SYMBOL.fullmatch(name)
    if not match or _CHANGES_THE_SYMBOL.search(match[1]) or _quantity_named(match[1], stages):
        return ""
    symbol = unicodedata.normalize("NFKC", match[2]).replace("ω", "w").replace("е", "e")  # Cyrillic
    return symbol if key(symbol) in _SYMBOL_KEYS and _quantity_named(symbol, stages) else ""


def _split(header: str, stages: bool) -> tuple[str, str]:
    """Split a header into a name and a unit. The unit is empty if the header states none."""
    bracketed = _BRACKETED.match(header)
    if bracketed:
        name, inside = bracketed.groups()
        if not is_unit(inside) and _lookup(header, stages):  # as in "Liquid limit (LL)"
            return header, ""
        return name, inside
    if header.startswith("%"):
        return header[1:], "%"
    for gap in _SEPARATOR.finditer(header):
        rest = header[gap.end() :]
        if rest in ("", "1", "Cc") or not gap.start():  # Cc is not the unit cc
            continue
        if is_unit(rest) and ("%" in rest or not _lookup(header, stages)):
            return header[: gap.start()], rest
    return header, ""


@lru_cache(maxsize=4096)
def read_heading(header: str, stages: bool = False) -> Heading:
    """Find the quantity that a header names, if any, and the unit that it states.

    `stages` says that the table's rows are load stages, where some spellings have another meaning.
    """
    if len(header) > 200:
        return Heading(None, name=header)
    name, unit = _split(" ".join(header.split()), stages)
    quantity, short = _lookup(name, stages), key(name)
    if _PRIME.search(name):
        return Heading(quantity, unit, quantity != "added_stress", name)
    if short == "sp" and unit:  # swell percent or swelling pressure: only the unit tells
        return Heading("swell" if conversion(unit, "swell", "%") else "swell_pressure", unit, False, name)
    symbol = "" if quantity else _final_symbol(name, stages)
    if symbol:
        return Heading(_quantity_named(symbol, stages), unit, False, name, symbol)
    loose = short in _LOOSE_KEYS or short in _OTHER_LOOSE_KEYS or (stages and short in _LOOSE_STAGE_KEYS)
    return Heading(quantity, unit, not loose, name)


def names_a_density(heading: Heading) -> bool:
    """Whether a heading speaks of a density (ρ), which is a mass per volume, and not of a unit weight (γ)."""
    return any(word in key(heading.name) for word in ("ρ", "rho", "density"))


def unread_unit(header: str) -> str:
    """The unit-like ending of a header that names no quantity, as in "Last, kN/cm2", or an empty text."""
    ending = _LIKE_A_UNIT.search(header[-40:])
    if not ending or read_heading(header, True).quantity:
        return ""
    return ending[1] or ending[2]


def spellings_of(name: str) -> list[str]:
    """The look-up keys of a column's name and, if it is a quantity, of its other usual spellings."""
    others = [
        spelled for spelled, quantity in _KEYS.items() if quantity == name and spelled not in _LOOSE_KEYS
    ]
    return [key(name), *others]


def names_an_identifier(header: str) -> bool:
    """Whether a header reads like a label of rows ("Sample no.", "LOCA_ID") and not a measurement."""
    words = re.findall(r"[a-z]+|#", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
    if not words or read_heading(header).unit or _MEASURE_WORDS.intersection(words):
        return False
    if words[-1] == "number":  # "Sample number" is a label and "Froude number" is not
        return len(words) == 1 or words[-2] in _IDENTIFIER_WORDS | {"test", "lab", "job", "serial"}
    return words[-1] in _IDENTIFIER_WORDS or words in (["index"], ["test"])
