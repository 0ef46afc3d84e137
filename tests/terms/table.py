"""The manual's table of terms, from their declarations. `python -m tests.terms.table` writes it."""

import re

from dermarket.market.fields import ARGUMENTS
from dermarket.market.terms import TERMS
from tests.support import ROOT

PAGE = ROOT / "docs" / "rules.md"
HEADING = "| Term | Meaning | Pooled | Revealed | In a market folder | Ledger entry | Not with |"
TABLE = re.compile(rf"^{re.escape(HEADING)}\n(\|.*\n)*", re.MULTILINE)
REVEALED = {
    "always": "",
    "auction": "at the auction",
    "dispatch": "before its step's dispatch",
    "settlement": "after its step",
}


def row(term):
    argument = ARGUMENTS.get(term.name)
    pooled = argument.pooled.__name__ if argument and "member" in argument.dims else ""
    stated = [f"`{key.name}`" + " (member)" * key.per_member for key in term.keys]
    stated += [f"`{c.name or c.table + '.csv'}` ({c.unit})" for c in term.columns]
    return [
        f"`{term.name}`",
        term.meaning,
        pooled.replace("_", "-"),
        REVEALED[argument.revealed] if argument else "",
        ", ".join(stated),
        ", ".join(f"`{entry.name}`, of each {entry.payer}" for entry in term.entries),
        ", ".join(f"`{clash.setting}`" for clash in term.clashes),
    ]


def page_with_table():
    lines = [HEADING, "|---" * 7 + "|", *(f"| {' | '.join(row(t))} |" for t in TERMS.values())]
    page, count = TABLE.subn(lambda _: "\n".join(lines) + "\n", PAGE.read_text("utf-8"))
    assert count == 1
    return page


if __name__ == "__main__":
    PAGE.write_text(page_with_table(), "utf-8")
