"""The stages that measure a link, and design nothing."""

# `stage_function` supplies the bodies.
# mypy: disable-error-code="empty-body"

# So that help() shows `Numbers`, and not all that it stands for.
from __future__ import annotations

from collections.abc import Mapping
from math import inf

import xarray as xr

from secpipe.wiretap.stages.functions.dispatch import NOT_GIVEN, Names, Numbers, stage_function


@stage_function
def evaluate(
    *,
    scenario: Names,
    link: Names = "single_antenna",
    snr_bob_db: Numbers,
    snr_eve_db: Numbers,
    alpha: Numbers,
    mu_b: Numbers,
    mu_e: Numbers = inf,
    rate_b: Numbers,
    rate_s: Numbers,
    pilot_length: Numbers = 1,
    overhead: Numbers = 0,
    channel: Names = "rayleigh",
    eve_channel: Names = NOT_GIVEN,
    maximise: Names = NOT_GIVEN,
    minimise: Names = NOT_GIVEN,
    derive: Mapping[str, str] = NOT_GIVEN,
    subject_to: Names = NOT_GIVEN,
    **own: object,
) -> xr.Dataset:
    """Throughput and outage probabilities at any thresholds and rates.

    Values, and the other arguments, are given as to `design`.

    Args:
        mu_b: Alice transmits when Bob's estimated SNR is above this, linear.
        mu_e: She also needs Eve's estimated SNR below this, linear. Only where Eve feeds back.
        rate_b: Codeword rate, in bit/channel use.
        rate_s: Secret rate, in bit/channel use.

    Returns:
        `throughput` (in bit/channel use), and the probabilities `p_tx`, `p_co` and `p_so`.

    Example:
        >>> import secpipe
        >>> ds = secpipe.evaluate(
        ...     scenario="silent_eve", snr_bob_db=10, snr_eve_db=0, alpha="inf",
        ...     mu_b=3, rate_b=2, rate_s=1,
        ... )
        >>> print(f"{ds.p_tx:.4f} {ds.p_so:.4f}")  # exp(-3/10) and exp(-1)
        0.7408 0.3679
    """


@stage_function
def secrecy_frontier(
    *,
    scenario: Names = "silent_eve",
    link: Names = "single_antenna",
    snr_bob_db: Numbers,
    snr_eve_db: Numbers,
    alpha: Numbers,
    mu_b: Numbers,
    mu_e: Numbers = inf,
    delta: Numbers,
    pilot_length: Numbers = 1,
    channel: Names = "rayleigh",
    eve_channel: Names = NOT_GIVEN,
    maximise: Names = NOT_GIVEN,
    minimise: Names = NOT_GIVEN,
    derive: Mapping[str, str] = NOT_GIVEN,
    subject_to: Names = NOT_GIVEN,
    **own: object,
) -> xr.Dataset:
    """The secrecy limit above which some constant rates carry secret bits, at given thresholds.

    It assumes that no block sent is certain to fail: for the paper's link, 2^R_b - 1 <= mu_b. Values, and
    the other arguments, are given as to `design`.

    Args:
        mu_b: Alice transmits when Bob's estimated SNR is above this, linear.
        mu_e: She also needs Eve's estimated SNR below this, linear. Only where Eve feeds back.

    Returns:
        `epsilon_min`, a probability. It is NaN where Alice never transmits.

    Example:
        >>> import secpipe
        >>> ds = secpipe.secrecy_frontier(
        ...     snr_bob_db=10, snr_eve_db=0, alpha="inf", mu_b=3, delta=0.1,
        ... )
        >>> print(f"{ds.epsilon_min:.4f}")  # exp(-3)
        0.0498
    """


@stage_function
def secrecy_metrics(
    *,
    scenario: Names,
    link: Names = "single_antenna",
    snr_bob_db: Numbers,
    snr_eve_db: Numbers,
    rate_s: Numbers,
    alpha: Numbers = inf,
    pilot_length: Numbers = 1,
    channel: Names = "rayleigh",
    eve_channel: Names = NOT_GIVEN,
    blocks: Numbers = NOT_GIVEN,
    precision: Numbers = NOT_GIVEN,
    cores: int = NOT_GIVEN,
    seed: Numbers = 0,
    confidence: Numbers = 0.95,
    sampling: Names = NOT_GIVEN,
    maximise: Names = NOT_GIVEN,
    minimise: Names = NOT_GIVEN,
    derive: Mapping[str, str] = NOT_GIVEN,
    subject_to: Names = NOT_GIVEN,
    **own: object,
) -> xr.Dataset:
    """The classical secrecy outage and the ergodic secrecy capacity, when Alice always transmits.

    Values, and the other arguments, are given as to `design`.

    Args:
        rate_s: Secret rate that the outage is measured against, in bit/channel use.
        blocks: Also simulate this many blocks at each point.
        precision: Simulate until each interval is within this share of its value, or up to `blocks`.
        cores: Threads to use. By default, all the cores that this process may use.
        seed: Random seed. Only with `blocks`.
        confidence: Confidence level of the intervals. Only with `blocks`.
        sampling: How blocks are drawn: "plain" by default, or "importance" for rare outages. Only with
            `blocks`.

    Returns:
        The probabilities `classical_outage` and `p_positive_capacity`, and `ergodic_secrecy_capacity` (in
        bit/channel use). `blocks` adds `sim_X`, `sim_X_low` and `sim_X_high` for each, and a model without
        formulas has only those.

    Example:
        >>> import secpipe
        >>> ds = secpipe.secrecy_metrics(
        ...     scenario="silent_eve", snr_bob_db=10, snr_eve_db=0, rate_s=1,
        ... )
        >>> print(f"{ds.p_positive_capacity:.4f}")  # 10 / (10 + 1)
        0.9091
    """


@stage_function
def asymptotes(
    *,
    scenario: Names,
    link: Names = "single_antenna",
    snr_bob_db: Numbers,
    snr_eve_db: Numbers,
    rate_s: Numbers,
    alpha: Numbers = inf,
    pilot_length: Numbers = 1,
    channel: Names = "rayleigh",
    eve_channel: Names = NOT_GIVEN,
    maximise: Names = NOT_GIVEN,
    minimise: Names = NOT_GIVEN,
    derive: Mapping[str, str] = NOT_GIVEN,
    subject_to: Names = NOT_GIVEN,
    **own: object,
) -> xr.Dataset:
    """The line (G P)^-d that the classical secrecy outage tends to, as Bob's mean SNR P grows.

    Values, and the other arguments, are given as to `design`.

    Args:
        rate_s: Secret rate that the outage is measured against, in bit/channel use.

    Returns:
        `diversity_order` d, `array_gain` G (linear), and the line as `asymptotic_outage`. Where no line is
        found they are NaN, with a warning.

    Example:
        >>> import secpipe
        >>> ds = secpipe.asymptotes(
        ...     scenario="silent_eve", snr_bob_db=30, snr_eve_db=0, rate_s=1,
        ... )
        >>> print(f"{ds.diversity_order:.4f} {ds.array_gain:.4f}")  # 1 / (1 + 2)
        1.0000 0.3333
    """
