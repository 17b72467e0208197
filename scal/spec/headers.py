"""What each header of a table stands for: by its name, a synonym, or the model file's `columns`."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from scal.spec.layouts import Layout
from scal.spec.precision import CONVERTIBLE, precision_name
from scal.spec.table import Reading, cleaned, column_name, plain_name
from scal.spec.units import recognised

_SYNONYMS = {
    "year": "yr years annee annees an ano anno jahr fishing_year calendar_year",
    "fleet": "fleet_name flt gear fishery survey flottille flotte engin pecherie releve campagne flota",
    "gear": "fleet gear_type engin",
    "sex": "sexe sexo gender",
    "age": "ages edad age_class age_group age_bin",
    "size": "size_bin length weight",
    "length": "len size length_bin len_bin length_class fork_length total_length longueur taille talla",
    "catch": "catches landings landing landed yield capture captures prise prises debarquement "
    "debarquements capturas total_catch total_landings captures_totales",
    "value": "index obs observed observation estimate cpue biomass abundance discard discards valeur indice "
    "biomasse abondance pue rejets",
    "discards": "discard rejets",
    "proportion": "proportions prop count counts number numbers frequency freq percent value nombre effectif "
    "effectifs frequence",
    "weight": "wt mean_weight body_weight poids poids_moyen",
    "natural_mortality": "m mortality nat_mort natmort mortalite_naturelle",
    "maturity": "mat mature proportion_mature prop_mature maturite",
    "sample_size": "nsamp nsamps n_samp nsample nsamples n_samples samplesize sample_n input_n neff n_eff "
    "effn eff_n ess effective_n effective_sample_size taille_echantillon taille_d_echantillon "
    "taille_de_l_echantillon",
}
_BRACKETED = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_SEPARATOR = re.compile(r"[\s_.,/-]+")


@dataclass(frozen=True)
class Header:
    text: str
    """As written in the table."""
    stem: str
    """The text without its unit, after any renaming by `columns`."""
    unit: str = ""
    column: str = ""
    """The column of the layout, or the kind of precision, that it holds. Empty if that is not known."""
    level: str = ""
    """In a wide table, the fleet, bin or year that it is for."""
    is_numeric: bool = False
    is_mapped: bool = False
    is_unused: bool = False


def synonym_of(name: str, layout: Layout) -> str:
    """The layout's column for which this is another name, if any."""
    if re.search(r"[^\w\s.,:*/'\u2019-]", name):  # a sign such as % or $ is a unit
        return ""
    name = plain_name(name)
    known = (key for key in layout.columns if name == key or name in _SYNONYMS.get(key, "").split())
    return next(known, "")


def header_score(text: str, layout: Layout, reading: Reading) -> float:
    """How much a cell looks like a header."""
    if len(text) > 200:
        return 0.0
    header = _header(text, layout, reading, ())
    return 1.0 if header.column or header.is_mapped else 0.75 * bool(synonym_of(header.stem, layout))


def read_headers(
    texts: Sequence[str], numeric: Sequence[bool], layout: Layout, reading: Reading, fleets: Collection[str]
) -> list[Header]:
    """A synonym is not applied if the column is present under its proper name, or in a wide table."""
    headers = [
        replace(_header(text, layout, reading, fleets), is_numeric=is_numeric)
        for text, is_numeric in zip(texts, numeric, strict=True)
    ]
    named = {header.column for header in headers}
    if any(names_a_fleet(header, fleets) for header in headers):
        named |= {"fleet", "gear", layout.observed}
    synonyms = [
        "" if header.column or header.is_unused else synonym_of(header.stem, layout) for header in headers
    ]
    if set(layout.keys) - {"fleet", "sex"} - {header.column for header in headers} - set(synonyms):
        named.add(layout.observed)
    headers = [
        replace(header, column=synonym)
        if synonym and synonym not in named and not names_a_fleet(header, fleets)
        else header
        for header, synonym in zip(headers, synonyms, strict=True)
    ]
    stems = {header.stem for header in headers if not header.column}
    return [
        header
        if header.column or header.is_unused or header.stem in fleets
        else _as_secondary_value(
            header, layout, stems, is_wide=layout.observed not in [h.column for h in headers]
        )
        for header in headers
    ]


def names_a_fleet(header: Header, fleets: Collection[str]) -> bool:
    return header.is_numeric and not header.column and plain_name(header.stem) in map(plain_name, fleets)


def _header(text: str, layout: Layout, reading: Reading, fleets: Collection[str]) -> Header:
    text = cleaned(text)
    stem, unit = _stem_and_unit(text, layout, fleets)
    renamings = {column_name(header): name for header, name in (reading.columns or {}).items()}
    target = renamings.get(column_name(text), renamings.get(column_name(stem)))
    if target is not None:
        if column_name(target) in ("", "unused"):
            return Header(text, stem, is_mapped=True, is_unused=True)
        stem, stated = _stem_and_unit(target, layout, fleets)
        unit = stated or unit
    column = column_name(stem) if column_name(stem) in layout.columns else ""
    return Header(text, stem, unit, column, is_mapped=target is not None)


def _stem_and_unit(text: str, layout: Layout, fleets: Collection[str]) -> tuple[str, str]:
    if column_name(text) in layout.columns or text in fleets or synonym_of(text, layout):
        return text, ""
    if match := _BRACKETED.fullmatch(text):
        return match[1], match[2].strip()
    for stem, unit in _splits(text.replace("%", " %")):
        is_known = stem in fleets or synonym_of(stem, layout) or precision_name(stem, layout) in CONVERTIBLE
        if is_known and recognised(unit):
            return stem, unit
    return text, ""


def _splits(text: str) -> Iterator[tuple[str, str]]:
    """Each way to split the text in two at a separator, the longest first part first."""
    for match in reversed(list(_SEPARATOR.finditer(text[:200]))):
        if match.start() and match.end() < len(text):
            yield text[: match.start()], text[match.end() :]


def _as_secondary_value(header: Header, layout: Layout, stems: Collection[str], is_wide: bool) -> Header:
    """Recognise a value other than the observation, such as a CV.

    In a wide table it may be headed "RV log_sd", "CV RV" or "RV (CV)", beside the column "RV".
    """

    def value_named(name: str, unit: str) -> str:
        column = synonym_of(name, layout)
        return column if column in layout.values else precision_name(name, layout, unit, header.is_mapped)

    if is_wide:
        for level, name in _splits(header.stem):
            if column_name(name) in layout.values and not precision_name(level, layout):
                return replace(header, level=level, column=column_name(name))
        for first, second in _splits(header.stem):
            for level, name in ((first, second), (second, first)):
                if level in stems and (column := value_named(name, header.unit)) not in ("", layout.observed):
                    return replace(header, level=level, column=column)
        is_level = not (precision_name(header.stem, layout) or recognised(header.unit))
        if is_level and (column := value_named(header.unit, "")) not in ("", layout.observed):
            return replace(header, level=header.stem, column=column, unit="")
    if not header.is_numeric:
        return header
    return replace(header, column=precision_name(header.stem, layout, header.unit, header.is_mapped))
