"""The treaties applied in order to any amounts: claims or origins, to date, at ultimate or in an outcome."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.reinsurance.treaties import Programme
from schemas.reinsurance import Treaty


def in_layer(treaty: Treaty, losses: Floats) -> Floats:
    """The treaty's share of the losses between its retention and its limit."""
    return treaty.share * np.clip(losses - (treaty.retention or 0), 0, treaty.limit)


def cede_claims(programme: Programme, amounts: Floats, slices: Ints, events: Ints, single: Flags) -> Floats:
    """(T, K, C) each treaty's recoveries on C claims, from K amounts of each, of which the first is paid.

    `events` (C,) numbers the claims' events; `single` is false for a sum of claims without ids.
    Aggregate covers are left at zero.
    """
    ceded = np.zeros((len(programme.treaties), *amounts.shape))
    for number, treaty in enumerate(programme.treaties):
        if treaty.kind == "aggregate" or not programme.covered[number, slices].any():
            continue
        subject = subject_of(programme, number, amounts, ceded, slices)
        if treaty.kind == "quota_share":
            ceded[number] = treaty.share * subject
        elif treaty.unit == "claim":
            ceded[number] = in_layer(treaty, subject) * single
        else:
            ceded[number] = _shared_layer(treaty, subject, events)
    return ceded


def cede_origins(programme: Programme, amounts: Floats, slices: Ints, layers: Mapping[int, Floats]) -> Floats:
    """(T, K, C) each treaty's recoveries on C cells of origins, from K amounts, of which the first is paid.

    `layers` has each excess of loss's (K, C) recoveries, which only single claims can give. What they have
    still to pay is held between zero and what the earlier treaties leave unpaid.
    """
    ceded = np.zeros((len(programme.treaties), *amounts.shape))
    for number, treaty in enumerate(programme.treaties):
        if treaty.kind == "excess_of_loss":
            left, layer = amounts - ceded[:number].sum(axis=0), layers[number]
            ceded[number] = layer[0] + np.clip(layer - layer[0], 0, np.maximum(left - left[0], 0))
            continue
        subject = subject_of(programme, number, amounts, ceded, slices)
        if treaty.kind == "quota_share":
            ceded[number] = treaty.share * subject
        else:
            ceded[number] = _shared_layer(treaty, subject, programme.period[number, slices])
    return ceded


def cede_premium(programme: Programme, premium: Floats, slices: Ints) -> Floats:
    """(T, C) a quota share takes its share of the premium, and a layer its `premium_rate`."""
    ceded = np.zeros((len(programme.treaties), len(premium)))
    for number, treaty in enumerate(programme.treaties):
        usual = treaty.share if treaty.kind == "quota_share" else 0.0
        rate = usual if treaty.premium_rate is None else treaty.premium_rate
        ceded[number] = rate * subject_of(programme, number, premium, ceded, slices)
    return ceded


def subject_of(programme: Programme, number: int, gross: Floats, ceded: Floats, slices: Ints) -> Floats:
    """What one treaty applies to: the amounts that it covers, less the recoveries that inure to it."""
    subject = gross
    for earlier in np.flatnonzero(programme.inures[:, number].any(axis=-1)):
        subject = subject - ceded[earlier] * programme.inures[earlier, number, slices]
    return subject * programme.covered[number, slices]


def _shared_layer(treaty: Treaty, subject: Floats, groups: Ints) -> Floats:
    """(K, C) one retention for each group. Its paid recovery is shared by paid, and the rest by unpaid."""
    numbers, group = np.unique(groups, return_inverse=True)
    members = sparse.csr_array(
        (np.ones(len(group)), (group, np.arange(len(group)))), (len(numbers), len(group))
    )

    def total(amounts: Floats) -> Floats:
        return (members @ amounts.T).T[..., group]

    recovery = in_layer(treaty, total(subject))
    paid, unpaid = np.maximum(subject[0], 0), (subject - subject[0]) * np.sign(recovery - recovery[0])
    unpaid = np.maximum(unpaid, 0)
    return recovery[0] * divide(paid, total(paid)) + (recovery - recovery[0]) * divide(unpaid, total(unpaid))
