"""Columns of precision: their usual names, and the conversions among a CV, a log SD and an SE."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from scal.spec.layouts import Layout
from scal.spec.table import plain_name

UNCLEAR = "precision"
"""Marks a column that looks like a precision, but whose name does not say of which kind."""
CONVERTIBLE = ("log_sd", "cv", "cv_percent", "se")
"""In order of preference. "se" is a standard error on the value's own scale."""
LARGEST_USUAL = 3
"""A CV or log SD above this is more likely a percentage, or on the value's own scale."""

_FILLER_WORDS = re.compile(r"\b(?:index|indice|value|obs|catch|survey|of|the|de|du|scale|space)\b")
_SD_WORDS = r"(?:sd|se|std|stdev|stderr|std err(?:or)?|std dev|sigma|standard (?:error|deviation))"
_LOG_SD = re.compile(rf"(?:log|ln) ?{_SD_WORDS}|{_SD_WORDS} ?(?:in )?(?:log|ln)")
_CV = re.compile(r"c ?v|rse|coef(?:f|ficient)? var(?:iation)?|relative standard error")
_LIKE_A_PRECISION = re.compile(
    r"\b(?:(?:log|ln)?(?:c ?vs?|s ?d|s ?e|std|stdev|stddev|stderr|sigma|var)(?:log|ln)?|rse|pse|sem|variance|"
    r"variation|deviation|err|error|erreur|ecart|precision|uncertainty|incertitude|ci|ic|cl|lci|uci|lcl|ucl|"
    r"lower|upper|lwr|upr|lo|hi|low|high|confidence|weighting|[lu]9[05])(?:\b|(?=\d))|^(?:weight|wt)$"
)
_LIKE_A_SAMPLE_SIZE = re.compile(
    r"^n$|\b(?:n?samp\w*(?! id)|n?eff|effn|effective|ess|echantillons?|n? ?(?:fish|aged|measured))\b"
)


def precision_column(layout: Layout) -> str:
    """The name of the layout's column of precision, or "" if it has none."""
    return next((name for name in ("log_sd", "cv", "sd", "sample_size") if name in layout.values), "")


def precision_name(name: str, layout: Layout, unit: str = "", is_stated: bool = False) -> str:
    """One of CONVERTIBLE, UNCLEAR, or "" for a header that is not a precision."""
    target = precision_column(layout) if layout.keys else ""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)  # as in IndexCV
    words = " ".join(_FILLER_WORDS.sub("", plain_name(name).replace("_", " ")).split())
    if target in CONVERTIBLE:
        if _LOG_SD.fullmatch(words) or _LOG_SD.fullmatch(
            f"{words} {_FILLER_WORDS.sub('', unit.lower()).strip()}"
        ):
            return "log_sd"
        if _CV.fullmatch(words):
            return "cv"
        if is_stated and words == "se":
            return "se"
    is_like_precision = _LIKE_A_PRECISION.search(words) or (
        target == "sample_size" and _LIKE_A_SAMPLE_SIZE.search(words)
    )
    return UNCLEAR if target and is_like_precision else ""


def choices(layout: Layout) -> str:
    """For a message, the names that a column of precision may be given."""
    target = precision_column(layout)
    if target == "sample_size":
        return '"sample_size", or another column\'s name'
    if target == "sd":
        return '"sd" if it is the SD of the value, or under the lognormal of its log (convert a CV first)'
    return '"log_sd" if it is on the log scale, "se" if it is in the value\'s own unit, "cv"'


def converted(frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Convert other precisions to the layout's column. For a lognormal, log_sd² = log(1 + CV²)."""
    target = precision_column(layout)
    others = [name for name in CONVERTIBLE if name in frame and name not in layout.values]
    if not others:
        return frame
    values = frame[target] if target in frame else pd.Series(np.nan, frame.index)
    for name in others:
        if name == "log_sd":
            cv = np.sqrt(np.expm1(frame[name] ** 2))
        elif name == "se":
            cv = frame[name] / frame[layout.observed].where(frame[layout.observed] > 0)
        else:
            cv = frame[name] / (100 if name == "cv_percent" else 1)
        values = values.fillna(cv if target == "cv" else np.sqrt(np.log1p(cv**2)))
    frame = frame.assign(**{target: values})
    return frame[[name for name in layout.columns if name in frame]]
