"""What column headings mean, in the languages of the usual exports."""

import functools
import re
import unicodedata

ADJUSTED, CLOSE, PRICE, RETURN, VALUE, OTHER = range(6)  # fields, in order of preference
_FIELDS = {
    ADJUSTED: "adjclose adjustedclose closeadj closeadjusted adjusted adjprice adjustedprice "
    "fechamentoajustado cierreajustado",
    CLOSE: "close closelast closeprice closingprice last pxlast ultimo fechamento cierre zuletzt "
    "schluss schlusskurs dernier cloture chiusura nav",
    PRICE: "price prices preco precio kurs cours prc",
    RETURN: "return returns ret retorno rendite",
    VALUE: "value valor",
    OTHER: "open high low volume vol change changepercent var dividends stocksplits capitalgains "
    "adjopen adjhigh adjlow adjvolume openint vwap abertura maxima minima apertura maximo minimo "
    "eroffnung eroffn hoch tief volumen ouv plushaut plusbas variation massimo",
}
_FIELD_OF = {word: field for field, words in _FIELDS.items() for word in words.split()}
_DATES = {
    *("date", "dates", "data", "datum", "fecha", "day", "dia", "time", "datetime", "timestamp"),
    *("month", "year", "period", "tradedate", "observationdate", "caldt"),
}
_SYMBOLS = {
    *("symbol", "ticker", "tic", "asset", "name", "stock", "security", "instrument", "permno"),
    *("id", "isin", "code", "ativo", "papel", "variable"),
}


@functools.lru_cache(maxsize=4096)
def _key(heading: str) -> str:
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", heading).lower())


def field_of(heading: str) -> int | None:
    """Return which of an asset's fields a heading names, if any."""
    return _FIELD_OF.get(_key(heading))


def is_date(heading: str) -> bool:
    """Say whether a heading names a column of dates."""
    return _key(heading) in _DATES


def is_symbol(heading: str) -> bool:
    """Say whether a heading names a column of asset names."""
    return _key(heading) in _SYMBOLS


def is_unnamed(heading: str) -> bool:
    """Say whether a heading is empty, or what a program writes in place of none."""
    return bool(re.fullmatch(r"|Unnamed: \d+|\.\.\.1|index|#", heading))


def split_field(heading: str) -> tuple[str, int] | None:
    """Split a heading such as "AAPL.Close" or "Adj Close_AAPL" into its asset and field."""
    splits = []
    for mark in re.finditer(r"[._ ]", heading):
        left, right = heading[: mark.start()], heading[mark.end() :]
        for asset, word in ((left, right), (right, left)):
            if asset and (field := field_of(word)) is not None:
                splits.append((asset, field))
    return min(splits, key=lambda split: len(split[0]), default=None)


def asset_name(heading: str) -> str:
    """Undo the apostrophe that keeps a name from being a spreadsheet formula."""
    return re.sub(r"^'(?=[-=+@])", "", heading)


def asset_of_file(name: str) -> str:
    """Name the asset of a one-asset file."""
    stem = re.sub(r"(?i)(\.(csv|tsv|txt|xlsx?|ods|parquet|gz|zip))+$", "", name)
    return (
        re.sub(r"(?i)[- ]*(\w+ Price History|Historical Data|Dados Hist.+?ricos)[- ]*", "", stem)
        or stem
    )
