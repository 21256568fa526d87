"""Which column is the premium, and premium that stands in the claims' own file."""

from tasks.draft.guess import Guess
from tasks.ingest.findings import quoted
from tasks.ingest.text.vocabulary import NET_CLAIMS, folded, guess_headers, senses

_AMOUNTS = ("earned_premium", "written_premium")


def premium_in(claims: Guess) -> Guess | None:
    """A triangle's file may give each origin's premium too."""
    named = [header for header in claims.spare if senses(header) >= {"premium", "earned"}]
    columns = guess_headers(["earned_premium"], claims.spare) or dict(zip(_AMOUNTS[:1], named, strict=False))
    if not columns or not claims.numbers(list(columns.values())) or claims.layout == "panel":
        return None
    header = quoted(columns["earned_premium"])
    if claims.layout not in ("triangle", "wide"):
        claims.remarks.append(f"{header} is not read: a list of claims lacks the policies that had none.")
        return None
    shared = {name: claims.columns[name] for name in ("line", "origin") if name in claims.columns}
    guess = Guess(claims.table, "earned", shared | columns, keys={"path": claims.keys["path"]})
    guess.remarks.append(f"The premium is {header} of the claims file, counted once for each origin.")
    return guess


def match_basis(premium: Guess, claims: Guess) -> None:
    """Gross claims need gross premium, and net claims net. Where the claims do not say, the user must."""
    name = next((name for name in _AMOUNTS if isinstance(premium.columns.get(name), str)), None)
    if name is None:
        return
    chosen, other_kind = premium.columns[name], "written" if name == "earned_premium" else "earned"
    rivals = [
        header
        for header in (chosen, *premium.spare)
        if header == chosen or ("premium" in senses(header) and not senses(header) & {other_kind, "no cost"})
    ]
    rivals = [header for header in premium.numbers(rivals) if "ced" not in folded(header)]
    net = [header for header in rivals if "net" in senses(header)]
    gross = sorted(
        (header for header in rivals if header not in net), key=lambda each: "gross" not in senses(each)
    )
    if not net:
        return
    losses = [str(claims.columns.get(name, "")) for name in ("paid", "reported", "amount", "losses")]
    losses += [*claims.table.titles, *map(str, claims.keys.get("where", {}).values())]
    said = {"net"} if NET_CLAIMS & set(map(folded, losses)) else senses(" ".join(losses)) & {"gross", "net"}
    premium.columns[name] = (net if said == {"net"} else gross or net)[0]
    if gross and len(said) == 1:
        premium.remarks.append(
            f"The claims are {min(said)}, so the premium is {quoted(premium.columns[name])}."
        )
    elif gross:
        question = (
            f"Are the claims gross, to go with {quoted(gross[0])}, or net, to go with {quoted(net[0])}?"
        )
        premium.ask(f"columns.{name}", question, [gross[0], net[0]])
    elif said != {"net"}:
        premium.ask(
            f"columns.{name}",
            f"The only premium is net, and would overstate the loss ratios of gross claims. Are the claims "
            f"net too, so that {quoted(net[0])} will do?",
            net[:1],
        )
    premium.keys["ignore"] = [*premium.keys.get("ignore", ()), *(rivals if gross else ())]
