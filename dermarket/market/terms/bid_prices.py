"""Offer curves."""

from typing import Any

import numpy as np

from dermarket.compiled import Floats
from dermarket.errors import InputError
from dermarket.market.arguments import Axes, as_numbers
from dermarket.market.declarations import Argument, Key, Term, common

FORMS = (("edge",), ("time", "edge"))


def _read_edges(axes: Axes, given: Any) -> Floats | None:
    if given is None:
        return None
    shape = as_numbers("bid_prices", given).shape
    if not shape:
        raise InputError(f"bid_prices is one number. Give a list of edges, such as [{given}].")
    if 0 in shape:
        return None
    if isinstance(named := getattr(given, "dims", None), tuple):
        # Whatever an xarray calls its other dimension, it counts the edges.
        given = given.rename(dict.fromkeys([dim for dim in named if dim != "time"][:1], "edge"))
    axes.sizes["edge"] = np.shape(axes.unlabelled("bid_prices", given, FORMS))[-1]
    edges = axes.take("bid_prices", given, *FORMS)
    rising = np.diff(edges, prepend=edges[:, :1]) >= 0
    fix = "That is below the edge before it. Give the edges in ascending order."
    axes.require("bid_prices", edges, rising, fix, FORMS[-1])
    return edges


TERM = Term(
    "bid_prices",
    "The ascending prices between the levels of an offer curve.",
    format_version=2,
    arguments=(Argument("bid_prices", FORMS, pooled=common, reader=_read_edges),),
    keys=(
        Key(
            "bid_levels",
            "above 1, a bid is an offer curve with this many levels",
            kind=int,
            default=1,
            least=1,
            most=32,
        ),
    ),
)
