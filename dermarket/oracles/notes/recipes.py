"""Each formulation, in each reading, as a list of blocks."""

from dataclasses import replace

from dermarket.oracles.notes import blocks as b
from dermarket.oracles.notes import printed as p
from dermarket.oracles.notes.builder import Recipe

_ALONE = Recipe("individual", (b.member_position, b.member_dispatch, b.member_battery), width=8)
_POOLED = Recipe(
    "pooled", (b.portfolio_position, b.portfolio_charging, b.portfolio_battery), width=8
)
_TRADING = (
    b.member_position,
    b.member_dispatch,
    b.storage_trades,
    b.net_battery,
    b.totals,
    b.portfolio_charging,
)
_SHARED = (*_TRADING, b.shared_storage, b.portfolio_position)
_PEER = (*_TRADING, b.net_dispatch, b.trade_limits)
_SENT = ("d_plus", "d_hat_charge", "d_tilde_discharge")
_COMPACT = Recipe(
    "peer", (*_PEER, b.portfolio_position, b.delivery, b.peer_options), width=20, pairwise=_SENT
)

REPAIRED = {
    "individual": Recipe("individual", (b.member_position,), width=3, storage=False),
    "aggregate": Recipe("pooled", (b.portfolio_position,), width=3, storage=False),
    "settlement": Recipe(
        "shared",
        (b.member_position, b.energy_trades, b.totals, b.portfolio_position),
        width=5,
        pairwise=("d",),
        storage=False,
    ),
    "storage-individual": _ALONE,
    "storage-aggregate": _POOLED,
    "storage-settlement": Recipe(
        "shared", (*_SHARED, b.net_dispatch, b.shared_direction), width=23, sells_only_output=False
    ),
    "rt-individual": _ALONE,
    "rt-pairwise": Recipe(
        "peer",
        (*_COMPACT.blocks, b.own_battery_only),
        width=17,
        pairwise=(*_SENT, "d_minus", "d_tilde_charge", "d_hat_discharge"),
    ),
    "rt-compact": _COMPACT,
    "rt-draft": _COMPACT,
    "da-rt-individual": replace(_ALONE, blocks=(*_ALONE.blocks, b.schedule), width=9),
    "da-rt-aggregate": replace(_POOLED, blocks=(*_POOLED.blocks, b.schedule), width=9),
}

PRINTED = REPAIRED | {
    "settlement": replace(
        REPAIRED["settlement"],
        commits_by_scenario=True,
        defect="each member's commitment depends on the scenario, so cannot be made a day ahead "
        "(the optimum is the same)",
    ),
    "storage-settlement": Recipe(
        "shared",
        (*_SHARED, b.portfolio_battery, p.shared_switch),
        width=23,
        defect="the binary q6 switches three unrelated pairs of rows, so no battery ever charges",
    ),
    "rt-pairwise": replace(
        REPAIRED["rt-pairwise"],
        blocks=(*_PEER, b.portfolio_position, p.pairwise_print, p.least_flows),
        defect="nothing ties what a member receives to what is sent to it, so the optimum can "
        "exceed what peer trading allows",
    ),
    "rt-compact": replace(
        _COMPACT,
        blocks=(*_PEER, b.portfolio_position, p.compact_print, p.least_flows),
        defect="trades are limited by the sender's shortfall where the receiver's is meant, one "
        'row is a tautology and two are marked "??", so the optimum can be above or below what '
        "peer trading allows",
    ),
    "rt-draft": replace(
        _COMPACT,
        blocks=(*_PEER, p.draft_position, p.draft_print),
        defect="the portfolio's balance omits storage, which forces the batteries' net flow to "
        "zero",
    ),
    "da-rt-individual": replace(
        _ALONE, defect="it repeats rt-individual, and has no day-ahead storage decision"
    ),
    "da-rt-aggregate": replace(
        _ALONE,
        defect="it repeats rt-individual, and has neither a day-ahead storage decision nor "
        "aggregation",
    ),
}

RECIPES = {"repaired": REPAIRED, "printed": PRINTED}
