"""From a table of prices or returns to the log returns of the held series."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxrisk.data.records import History, Table


def align(
    data: Table | pd.DataFrame, names: Sequence[str] | None = None, **options: object
) -> History:
    """The log returns of `names` on the dates they share."""
    frame = data.frame if isinstance(data, Table) else data
    prices = (frame if names is None else frame[list(names)]).dropna()
    returns = np.log(prices).diff().iloc[1:]
    return History(returns, prices.iloc[-1], prices.index[0], prices.index[-1], ())
