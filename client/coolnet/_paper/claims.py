"""Each claim of sections 5 and 6, in our words, beside what was measured."""

import textwrap
from typing import NamedTuple

import numpy as np

from coolnet._paper.experiments import ALPHAS, BETAS, COOL, IOL, UNWEIGHTED, Simulations
from coolnet_common.arrays import Floats

_NOISE = "A difference between methods counts only if it is more than two standard errors."
_SOLVER = (
    "How much a loose gap costs and saves depends on the solver. The paper's is iterative. "
    "Ours ends a round of this size in a few exact steps, so it has little to skip."
)


class Claim(NamedTuple):
    figure: str
    claim: str
    measured: str
    holds: bool
    note: str = ""


def simulation_claims(results: Simulations) -> list[Claim]:
    random, batches, single = (
        {method: curve[:, -1] for method, curve in results.curves[order].items()}
        for order in ("random", "batches", "single")
    )
    cool, iol = random[COOL].mean(), random[IOL].mean()
    alpha = dict(zip(ALPHAS, results.by_alpha.mean(axis=0), strict=True))
    beta = dict(zip(BETAS, results.by_beta.mean(axis=0), strict=True))
    median_seconds = np.median(results.seconds_by_beta, axis=0)
    time = dict(zip(BETAS, median_seconds / median_seconds[-1], strict=True))
    loose = [regret for level, regret in beta.items() if level < 0.65]
    tight = [regret for level, regret in beta.items() if level >= 0.85]
    quick = [share for level, share in time.items() if level < 0.95]
    batch_share = batches[COOL].mean() / batches[IOL].mean()
    claims = [
        (
            "1a",
            "In random order, CoOL's regret is under half of IOL's.",
            f"CoOL {_spread(random[COOL])}, IOL {_spread(random[IOL])}: {cool / iol:.0%}",
            cool < iol / 2,
        ),
        (
            "1b",
            "In batches of five, IOL does better than in random order, and CoOL gains less.",
            f"CoOL {_spread(batches[COOL])}, IOL {_spread(batches[IOL])}: {batch_share:.0%}",
            batches[IOL].mean() < iol and cool / iol < batch_share < 1,
        ),
        (
            "1c",
            "On a single task, CoOL and IOL have the same regret (we allow 5%).",
            f"CoOL {_spread(single[COOL])}, IOL {_spread(single[IOL])}",
            abs(single[COOL].mean() / single[IOL].mean() - 1) <= 0.05,
        ),
        (
            "1c",
            "There, an unweighted projection does worse.",
            f"unweighted {_spread(single[UNWEIGHTED])}: worse for "
            f"{(single[UNWEIGHTED] > single[COOL]).sum()} of {len(single[COOL])} seeds",
            not _never_rises(np.column_stack([single[COOL], single[UNWEIGHTED]])),
        ),
        (
            "1d",
            "Regret rises as α falls, to IOL's at 0.",
            ", ".join(f"{alpha[rate]:.0f} at {rate:g}" for rate in (1, 0.4, 0.1, 0.02, 0)),
            _never_rises(results.by_alpha) and alpha[0] == iol,
        ),
        (
            "1d",
            "At α = 0.1 it is still about half of IOL's (we allow 55%).",
            f"{alpha[0.1] / iol:.0%} of IOL's",
            alpha[0.1] <= 0.55 * iol,
        ),
        (
            "1e",
            "From β = 1 to 0.85, regret stays under half of IOL's.",
            f"{min(tight) / iol:.0%} to {max(tight) / iol:.0%} of IOL's",
            max(tight) < iol / 2,
        ),
        (
            "1e",
            "Regret rises as β falls, and passes IOL's below 0.65.",
            f"{min(loose) / iol:.0%} to {max(loose) / iol:.0%} of IOL's there",
            _never_rises(results.by_beta) and min(loose) > iol,
        ),
        (
            "1f",
            "Below β = 0.95, projecting takes under a tenth of the exact time.",
            f"{min(quick):.0%} to {max(quick):.0%} of the exact time, which is "
            f"{1e3 * median_seconds[-1]:.1f} ms for all rounds",
            max(quick) < 0.1,
        ),
    ]
    notes = {"1c": _NOISE, "1e": _SOLVER, "1f": _SOLVER}
    return [
        Claim(figure, claim, measured, bool(holds), "" if holds else notes.get(figure, ""))
        for figure, claim, measured, holds in claims
    ]


def market_claim(rewards: dict[str, Floats], source: str) -> Claim:
    cool, iol = rewards[COOL][:, -1], rewards[IOL][:, -1]
    measured = f"CoOL {_spread(cool, 2)}, IOL {_spread(iol, 2)}, on {source}"
    claim = "In the marketplace, CoOL earns a higher mean reward than IOL."
    return Claim("2c", claim, measured, bool(cool.mean() > iol.mean()))


def describe_claims(claims: list[Claim]) -> str:
    lines = []
    for claim in claims:
        lines.append(f"{claim.figure}  {'holds  ' if claim.holds else 'DIFFERS'}  {claim.claim}")
        lines.append(f"{'':13}{claim.measured}")
    notes = dict.fromkeys(claim.note for claim in claims if claim.note)
    return "\n\n".join(["\n".join(lines), *(textwrap.fill(note, 100) for note in notes)])


def _spread(runs: Floats, digits: int = 0) -> str:
    mean = f"{runs.mean():.{digits}f}"
    return f"{mean} ± {runs.std(ddof=1):.{digits}f}" if len(runs) > 1 else mean


def _never_rises(regrets: Floats) -> bool:
    """From one column to the next, by more than two standard errors."""
    steps = np.diff(regrets, axis=1)
    return bool((steps.mean(axis=0) <= 2 * steps.std(axis=0, ddof=1) / len(steps) ** 0.5).all())
