"""Solve and verify many random instances: python -m benchmarks.stress [--count 2000] [--eps 0.01]."""

import traceback
import warnings
from collections import Counter

import click

from benchmarks.ill_conditioned import ill_conditioned
from benchmarks.random_instances import random_instance
from sdpcli.base.errors import InputError
from sdpcli.search.settings import Settings
from sdpcli.solver.driver import solve
from sdpcli.verify.certificates import verify


def outcome(seed: int, eps: float, largest: int, most: int, ill: bool = False) -> tuple[str, str]:
    """Return what became of one instance, and the details if that is a failure."""
    try:
        instance = ill_conditioned(seed) if ill else random_instance(seed, largest=largest, most=most)
        certificate = solve(instance, Settings(eps=eps, time_limit=30))
        verdict = verify(certificate, instance)
    except Exception as error:
        if ill and isinstance(error, InputError):
            return "refused", ""
        return "traceback", " | ".join(line.strip() for line in traceback.format_exc().splitlines()[-4:])
    if not verdict.valid:
        return "rejected" if verdict.valid is False else "undecided", " ".join(verdict.reasons)
    if (certificate.excess or 1) > 1 + 1e-9:
        return "over a limit", f"the excess is {certificate.excess}"
    if ill and "ill-conditioned" in (certificate.reason or ""):
        return f"stopped as ill-conditioned, {verdict.assurance}", ""
    if certificate.status == "stopped":
        return "stopped", f"{certificate.reason} [{certificate.lower}, {certificate.upper}]"
    return f"{certificate.status}, {verdict.assurance}", ""


@click.command()
@click.option("--count", default=2000, show_default=True)
@click.option("--first", default=0, show_default=True, help="The first seed.")
@click.option("--eps", default=0.01, show_default=True)
@click.option("--largest", default=8, show_default=True, help="The largest block.")
@click.option("--most", default=40, show_default=True, help="The most variables.")
@click.option(
    "--ill-conditioned", "ill", is_flag=True, help="Take applications' data that is nearly singular."
)
def main(count: int, first: int, eps: float, largest: int, most: int, ill: bool) -> None:
    warnings.simplefilter("error", RuntimeWarning if ill else Warning)
    counts: Counter[str] = Counter()
    failed = False
    for seed in range(first, first + count):
        result, details = outcome(seed, eps, largest, most, ill)
        counts[result] += 1
        if details:
            failed = True
            click.echo(f"seed {seed}: {result}: {details}")
    for result, number in counts.most_common():
        click.echo(f"{number:6d}  {result}")
    raise SystemExit(failed)


if __name__ == "__main__":
    main()
