"""The headings and keywords of a positions file."""

import re
import unicodedata

from jaxrisk.data.cells import vocabulary
from jaxrisk.data.cells.grids import Grid
from jaxrisk.data.cells.numerals import is_number
from jaxrisk.data.cells.vocabulary import words
from jaxrisk.data.errors import DataError, quote
from jaxrisk.data.series.outlines import TOP_ROWS

SIZES = ("quantity", "amount", "weight")
# Within a role, from the most to the least preferred heading.
ROLES = {
    "name": vocabulary.NAMES + words("holding position description"),
    "underlying": words("underlying underlyingsymbol underlier basiswert sousjacent subyacente"),
    "quantity": words(
        "quantity qty shares numberofshares noofshares sharesheld units contracts anzahl stück "
        "stückzahl stk menge bestand quantité qté cantidad títulos quantità quantidade aantal "
        "antal antall määrä ilość liczba počet количество position positions holding holdings"
    ),
    "amount": words(
        "marketvalue mktvalue mktval mv currentvalue positionvalue exposure amount value notional "
        "marktwert kurswert betrag wert montant valorisation valeur importe monto valor "
        "controvalore importo valore montante bedrag waarde belopp marknadsvärde värde beløb "
        "kwota wartość сумма стоимость"
    ),
    "weight": words(
        "weight weights allocation gewicht gewichtung anteil poids pondération peso weging "
        "vikt waga"
    ),
    "kind": words(
        "optiontype putcall callput callorput right cp type kind instrumenttype securitytype "
        "assettype typ art tipo soort"
    ),
    "side": words("side longshort ls direction buysell bs action richtung seite sens lado"),
    "strike": words(
        "strike strikeprice exerciseprice basispreis ausübungspreis prixdexercice "
        "preciodeejercicio uitoefenprijs"
    ),
    "expiry": words(
        "expiry expirydate expiration expirationdate expires expdate maturity maturitydate "
        "expiryyears maturityyears yearstoexpiry timetoexpiry years expirydays maturitydays "
        "daystoexpiry dte days verfall verfallstag fälligkeit laufzeit échéance vencimiento "
        "scadenza vencimento expiratie"
    ),
    "volatility": words(
        "impliedvolatility impliedvol implvol impvol iv ivol volatility vol sigma "
        "implizitevolatilität volatilität vola volatilitéimplicite volatilité "
        "volatilidadimplícita volatilidad volatilitàimplicita volatilità volatilidade"
    ),
    "multiplier": words("multiplier mult contractsize contractmultiplier multiplikator"),
    "rate": words("riskfreerate interestrate rate zins zinssatz taux"),
    "dividend_yield": words("dividendyield divyield foreignrate dividendenrendite"),
    "currency": words("currency ccy währung devise moneda divisa valuta moeda waluta"),
}
KINDS = {
    word: kind
    for kind, names in {
        "stock": "stock stocks share shares equity equities commonstock stk etf fund mutualfund "
        "index spot fx currency commodity crypto underlying aktie aktien fonds action acción "
        "azione ação aandeel",
        "call": "call calls c calloption europeancall kaufoption",
        "put": "put puts p putoption europeanput verkaufsoption",
        "digital_call": "digitalcall binarycall calldigital",
        "digital_put": "digitalput binaryput putdigital",
    }.items()
    for word in words(names)
}
SIDES = dict.fromkeys(words("long l buy b bought kauf achat compra"), 1) | dict.fromkeys(
    words("short s sell sold sellshort verkauf vente venta"), -1
)


_SCALES = {*words("000 k m mm mn mio mln bn tsd thousand thousands million millions tausend lots")}


def _plain(heading: str) -> str:
    """`heading` as its role is looked up: a position in USD is an amount, and in % a weight."""
    bare = re.sub(r"(?i)[\s_]+(pct|percent)$", "", heading)
    if vocabulary.among(bare, ROLES["quantity"]):
        if "%" in heading or bare != heading:
            return "weight"
        signed = any(unicodedata.category(char) == "Sc" for char in heading)
        if signed or set(vocabulary.tokens(heading)) & set(vocabulary.CURRENCIES):
            return "notional"
    return bare


def _roles(cells: list[str]) -> dict[str, list[int]]:
    """For each role, the columns with its most preferred heading."""
    roles: dict[str, list[int]] = {}
    bare = [_plain(cell) for cell in cells]
    for role, choices in ROLES.items():
        ranks = [vocabulary.rank(cell, choices) for cell in bare]
        if found := [rank for rank in ranks if rank is not None]:
            roles[role] = [at for at, rank in enumerate(ranks) if rank == min(found)]
    # "Position" and "Holding" are names if something else is the size, and sizes otherwise.
    if "name" in roles and roles["name"] == roles.get("quantity"):
        del roles["quantity" if "amount" in roles or "weight" in roles else "name"]
    return roles


def find_header(grid: Grid) -> tuple[int | None, dict[str, list[int]]]:
    """The row that names a size and the most other roles, with their columns."""
    best: tuple[int | None, dict[str, list[int]]] = (None, {})
    for row in range(min(len(grid.cells), TOP_ROWS)):
        cells = grid.row(row)
        if any(map(is_number, cells)):
            continue
        roles = _roles(cells)
        if any(size in roles for size in SIZES) and len(roles) > len(best[1]):
            best = row, roles
    return best


def has_positions(grid: Grid) -> bool:
    """Whether `grid` has the headings of a positions file."""
    return len(find_header(grid)[1]) > 1


def by_content(grid: Grid, header: int, roles: dict[str, list[int]]) -> dict[str, list[int]]:
    """`roles`, corrected where the cells say more than the heading."""
    roles = dict(roles)
    for at, cells in enumerate(grid.cells[header + 1 : header + 1 + TOP_ROWS].T.tolist()):
        filled = [cell.casefold() for cell in cells if cell]
        # Under any heading (Position, Type), missing these would turn shorts into longs.
        if 2 * sum(cell in ("long", "short") for cell in filled) > len(filled):
            roles = {role: columns for role, columns in roles.items() if columns != [at]}
            roles.setdefault("side", [at])
        counting = len(filled) > 1 and filled == [str(count + 1) for count in range(len(filled))]
        numbered = counting and vocabulary.key(grid.cells[header, at]) == "position"
        if numbered and roles.get("quantity") == [at] and ("amount" in roles or "weight" in roles):
            del roles["quantity"]
    return roles


def single_columns(grid: Grid, header: int, roles: dict[str, list[int]]) -> dict[str, int]:
    """The column of each role. Two that claim the same role are an error."""
    for role, columns in roles.items():
        if len(columns) > 1:
            one, other = (quote(grid.cells[header, at]) for at in columns[:2])
            raise DataError(
                f"{grid.place(header)}: both {one} and {other} could be the {role}. "
                "Rename or remove one."
            )
        heading = grid.cells[header, columns[0]]
        if role in SIZES and _SCALES.intersection(vocabulary.tokens(heading)):
            raise DataError(
                f"{grid.place(header)}: {quote(heading)} is in thousands, millions or lots. "
                "Write the sizes out in full, under a plain heading."
            )
    return {role: columns[0] for role, columns in roles.items()}
