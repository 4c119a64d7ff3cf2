"""The model file: JSON that people can read and write. `docs/models.md` describes it."""

import datetime
import functools
import json
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxrisk.marginals
from jaxrisk.data.diagnostics import day
from jaxrisk.data.errors import DataError, listing
from jaxrisk.fitting.fitted import COPULAS, FAMILIES, VOLATILITIES, FittedModel
from jaxrisk.models import checks
from jaxrisk.writing import write_atomically

_FORMAT, _VERSION = "jaxrisk-model", 1
_MOST_BYTES = 2**30
_OF_AN_ASSET = ("mean_return", "last_price", "last_date", "converged")
_FIT_FIELDS = {"observations": int, "volatility": str, "notes": list}


def save_model(model: FittedModel, path: str | os.PathLike[str]) -> None:
    """Write `model` to `path`, with every digit. An existing file is replaced in one step."""
    if not isinstance(model, FittedModel):
        raise TypeError(
            f"save_model takes what `fit` or `load_model` returns, not a {type(model).__name__}."
        )

    def dumps(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False, allow_nan=False)

    def lines(items: list[Any], indent: str) -> str:
        return "[\n" + ",\n".join(f"{indent}  {dumps(item)}" for item in items) + f"\n{indent}]"

    def asset(name: str) -> dict[str, Any]:
        priced = model.last_dates[name]
        known = {
            "mean_return": model.mean_returns[name],
            "last_price": model.last_prices[name],
            "last_date": day(priced) if pd.notna(priced) else None,
            "converged": False if name in model.unconverged else None,
        }
        optional = {key: value for key, value in known.items() if pd.notna(value)}
        return {"name": name, "marginal": model.marginals[name]} | optional

    assets = [asset(name) for name in model.names]
    copula = '"family": "gaussian"' if model.df is None else f'"family": "t", "df": {model.df}'
    fit = {key: getattr(model, key) for key in ("start", "end", *_FIT_FIELDS)}
    fit |= {key: day(fit[key]) if pd.notna(fit[key]) else None for key in ("start", "end")}
    write_atomically(
        path,
        f'{{\n  "format": "{_FORMAT}",\n  "version": {_VERSION},\n'
        f'  "periods_per_year": {model.periods_per_year},\n'
        f'  "fit": {dumps({key: value for key, value in fit.items() if value is not None})},\n'
        f'  "assets": {lines(assets, "  ")},\n'
        f'  "copula": {{\n    {copula},\n'
        f'    "correlation": {lines(model.correlation.to_numpy().tolist(), "    ")}\n  }}\n}}\n',
    )


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    """Read a model file. Any unknown, missing or impossible entry raises `DataError`."""
    try:
        if Path(path).stat().st_size > _MOST_BYTES:
            raise ValueError("it is larger than 1 GiB")
        return _model(json.loads(Path(path).read_bytes(), object_pairs_hook=_without_repeats))
    except OSError as error:
        raise DataError(f"Cannot read the model file {path}: {error.strerror}.") from None
    except (json.JSONDecodeError, UnicodeError, RecursionError) as error:
        raise DataError(f"{path} is not JSON as `jaxrisk fit` writes it: {error}.") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise DataError(f"{path}: {str(error).removesuffix('.')}.") from None


def _date(text: Any, where: str) -> pd.Timestamp:
    try:
        return pd.Timestamp(datetime.date.fromisoformat(text))
    except (TypeError, ValueError):
        raise ValueError(f'{where} must be a date such as "2024-01-31", not {text!r:.60}') from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    keys = pd.Index([key for key, _ in pairs])
    if keys.has_duplicates:
        raise ValueError(f"{keys[keys.duplicated()][0]!r} is given twice in one object; keep one")
    return dict(pairs)


def _fields(entry: Any, where: str, required: tuple[str, ...], optional: tuple = ()) -> dict:
    if not isinstance(entry, dict):
        raise ValueError(f"{where} must be an object with {listing(required or optional)}")
    if unknown := [key for key in entry if key not in (*required, *optional)]:
        allowed = listing((*required, *optional))
        raise ValueError(f"{where} has the unknown entry {unknown[0]!r}; it takes {allowed}")
    if absent := [key for key in required if key not in entry]:
        raise ValueError(f"{where} lacks {listing(absent)}")
    return entry


def _number(value: Any, where: str, positive: bool = False) -> float:
    if type(value) not in (int, float) or not math.isfinite(value) or (positive and value <= 0):
        raise ValueError(f"{where} must be a {'positive ' * positive}number, not {value!r:.60}")
    return float(value)


def _family(entry: Any, where: str, choices: tuple[str, ...]) -> str:
    if not isinstance(entry, dict) or entry.get("family") not in choices:
        raise ValueError(f'{where} needs a "family", one of {listing(choices)}')
    return entry["family"]


def _marginal(entry: Any, name: str) -> dict[str, Any]:
    where = f"the marginal of {name!r}"
    family = _family(entry, where, tuple(FAMILIES))
    _fields(entry, where, ("family", *FAMILIES[family]))
    values = {key: _number(entry[key], f"{key} in {where}") for key in FAMILIES[family]}
    try:
        getattr(jaxrisk.marginals, family)(**values)
    except ValueError as error:
        raise ValueError(f"in {where}, {error}") from None
    return {"family": family} | values


def _model(document: Any) -> FittedModel:
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f'a model file starts with "format": "{_FORMAT}"')
    if (version := document.get("version")) != _VERSION or version is True:
        raise ValueError(
            f'"version" is {version!r}, and this jaxrisk reads version {_VERSION}. If the file is '
            "newer, upgrade jaxrisk"
        )
    _fields(
        document, "the file", ("format", "version", "assets", "copula"), ("periods_per_year", "fit")
    )
    if not isinstance(document["assets"], list) or not document["assets"]:
        raise ValueError('"assets" must be a list of one or more objects')
    assets: dict[str, dict[str, Any]] = {}
    for number, asset in enumerate(document["assets"], 1):
        name = _fields(asset, f"asset {number}", ("name", "marginal"), _OF_AN_ASSET)["name"]
        if not isinstance(name, str) or not name or name in assets:
            raise ValueError(f"asset {number} needs a name of its own in quotes, not {name!r}")
        if not isinstance(asset.get("converged", True), bool):
            raise ValueError(f'"converged" of {name!r} must be true or false')
        assets[name] = asset

    def column(key: str, read: Callable[[Any, str], Any], dtype: Any = float) -> pd.Series:
        values = [
            read(asset[key], f"{key} of {name!r}") if asset.get(key) is not None else None
            for name, asset in assets.items()
        ]
        return pd.Series(values, list(assets), dtype)

    copula, names = document["copula"], list(assets)
    student = _family(copula, "the copula", COPULAS) == "t"
    _fields(copula, "the copula", ("family", "correlation") + ("df",) * student)
    correlation = checks.correlation(copula["correlation"], np.dtype(float))
    if len(correlation) != len(names):
        raise ValueError(f"correlation has {len(correlation)} rows for {len(names)} assets")
    periods = _number(document.get("periods_per_year", 252), "periods_per_year", positive=True)
    return FittedModel(
        marginals={name: _marginal(asset["marginal"], name) for name, asset in assets.items()},
        correlation=pd.DataFrame(correlation, names, names),
        df=checks.one_df(_number(copula["df"], "the copula's df")) if student else None,
        last_prices=column("last_price", functools.partial(_number, positive=True)),
        last_dates=column("last_date", _date, "datetime64[s]"),
        mean_returns=column("mean_return", _number),
        unconverged=tuple(name for name in names if not assets[name].get("converged", True)),
        periods_per_year=periods,
        **_provenance(document.get("fit", {})),
    )


def _provenance(entry: Any) -> dict[str, Any]:
    found = dict(_fields(entry, '"fit"', (), ("start", "end", *_FIT_FIELDS)))
    for key, value in entry.items():
        if (
            type(value) is not _FIT_FIELDS.get(key, str)
            or (key == "observations" and entry[key] < 1)
            or (key == "volatility" and value not in VOLATILITIES)
        ):
            raise ValueError(f'"{key}" in "fit" cannot be {value!r:.60}')
        if key in ("start", "end"):
            found[key] = _date(value, f'"{key}" in "fit"')
    return found | {"notes": tuple(map(str, entry.get("notes", ())))}
