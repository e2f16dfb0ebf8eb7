"""The paper's three algorithm boxes, and the other formats, in plain Python that shares no code."""

import math


def project(number, top):
    return min(max(number, 0.0), top)


def highest(bids, tie_break):
    """A zero bid abstains. Among tied bids, the tie-break draw picks one."""
    tied = [k for k, bid in enumerate(bids) if bid == max(bids) and bid > 0]
    return tied[int(tie_break * len(tied))] if tied else None


def auction(bids, outside, tie_break):
    """Allocations x and expenditures z."""
    x, z, k = [0] * len(bids), [0.0] * len(bids), highest(bids, tie_break)
    if k is not None and bids[k] >= outside:
        x[k], z[k] = 1, max([outside, *bids[:k], *bids[k + 1 :]])
    return x, z


def play(rule, values, outside, tie_breaks, budgets, step_scale, initial, cap, leavers=()):
    """One dict a round: the multipliers behind its bids, and its results.

    `leavers` gives the shade of each member who bids outside the coalition.
    """
    horizon, members = len(values), range(len(budgets))
    epsilon, rho = step_scale / math.sqrt(horizon), [budget / horizon for budget in budgets]
    left, mu, lam = list(budgets), [initial] * len(budgets), [initial] * len(budgets)
    rounds = []
    for v, d, tie_break in zip(values, outside, tie_breaks, strict=True):
        inner = [min(v[k] / (1 + (lam if rule == "hp" else mu)[k]), left[k]) for k in members]
        inner = [0.0 if k in leavers else inner[k] for k in members]
        bidding = members if rule == "ip" else [highest(inner, tie_break)]
        bids = [min(v[k] / (1 + mu[k]), left[k]) if k in bidding else 0.0 for k in members]
        bids = [min(leavers[k] * v[k], left[k]) if k in leavers else bids[k] for k in members]
        x, z = auction(bids, d, tie_break)
        utility = [x[k] * v[k] - z[k] for k in members]
        rounds.append({"multiplier": mu[:], "pseudo": lam[:], "paid": z, "utility": utility})
        for k in members:
            if rule == "hp":
                inner_rival = max([0.0, *inner[:k], *inner[k + 1 :]])
                pseudo_z = (inner[k] >= z[k]) * max(z[k], x[k] * inner_rival)
                lam[k] = project(lam[k] - epsilon * (rho[k] - pseudo_z), cap)
            mu[k] = project(mu[k] - epsilon * (rho[k] - z[k]), lam[k] if rule == "hp" else cap)
            left[k] -= z[k]
    return rounds


def sell_slots(bids, outside, exposures, first_price, reserve, rotation, rivals=()):
    """Every bid in one list. Returns each member's exposure and payment, and the platform's take.

    It needs members' positive bids to differ from each other, and rivals' too.
    """
    if rotation:
        bids = [bid if bid == max(bids) else 0.0 for bid in bids]
    # Of equal bids, a member's comes first and an outside bid last.
    entries = [(bid, 2, k) for k, bid in enumerate(bids) if bid > 0]
    entries += [(bid, 1, None) for bid in rivals if bid > 0] + [(bid, 0, None) for bid in outside]
    entries = [
        entry
        for entry in sorted(entries, key=lambda one: one[:2], reverse=True)
        if entry[0] >= reserve
    ]
    shown, paid, revenue = [0.0] * len(bids), [0.0] * len(bids), 0.0
    for place, (exposure, (bid, _, k)) in enumerate(zip(exposures, entries, strict=False)):
        below = entries[place + 1][0] if place + 1 < len(entries) else reserve
        payment = exposure * (bid if first_price else below)
        revenue += payment
        if k is not None:
            shown[k], paid[k] = exposure, payment
    return shown, paid, revenue
