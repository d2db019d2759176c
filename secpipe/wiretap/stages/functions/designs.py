"""The stages that find a design."""

# `stage_function` supplies the bodies.
# mypy: disable-error-code="empty-body"

# So that help() shows `Numbers`, and not all that it stands for.
from __future__ import annotations

from collections.abc import Mapping
from math import inf

import xarray as xr

from secpipe.wiretap.stages.functions.dispatch import NOT_GIVEN, Names, Numbers, stage_function


@stage_function
def design(
    *,
    scenario: Names,
    scheme: Names = "fixed",
    link: Names = "single_antenna",
    snr_bob_db: Numbers,
    snr_eve_db: Numbers,
    alpha: Numbers,
    epsilon: Numbers,
    delta: Numbers,
    rate_b: Numbers = NOT_GIVEN,
    rate_s: Numbers = NOT_GIVEN,
    pilot_length: Numbers = 1,
    overhead: Numbers = 0,
    channel: Names = "rayleigh",
    eve_channel: Names = NOT_GIVEN,
    samples: Numbers = NOT_GIVEN,
    seed: Numbers = 0,
    confidence: Numbers = 0.95,
    maximise: Names = NOT_GIVEN,
    minimise: Names = NOT_GIVEN,
    derive: Mapping[str, str] = NOT_GIVEN,
    subject_to: Names = NOT_GIVEN,
    **own: object,
) -> xr.Dataset:
    """The design of greatest throughput with p_so <= epsilon and p_co <= delta.

    A single value becomes a scalar coordinate. A list, a 1-D array or a range such as "0:5:20" becomes a
    dimension, in the order of the keywords. A DataArray keeps its own dimensions. A number may also be a
    formula, such as "= snr_bob_db - 10", or be chosen by {"optimise": [low, high]}.

    Args:
        scenario: What Alice and Eve know, such as "estimating_eve", "informed_eve" or "silent_eve" (1, 2, 3).
        scheme: How rates and thresholds are chosen, such as "fixed", "non_adaptive" or "adaptive".
        link: Bob's side, such as "tas_mrc" or "outdated".
        snr_bob_db: Mean SNR at Bob, in dB.
        snr_eve_db: Mean SNR at Eve, in dB.
        alpha: Pilot power over data power, linear. inf is perfect estimation.
        epsilon: Limit on the secrecy outage probability p_so.
        delta: Limit on the connection outage probability p_co.
        rate_b: Codeword rate, in bit/channel use. Only the scheme "fixed" takes it, and needs it.
        rate_s: Secret rate, in bit/channel use. Only the scheme "fixed" takes it, and needs it.
        pilot_length: Pilot length, in symbols.
        overhead: Time for pilot and feedback over time for data. Throughput is divided by 1 + overhead.
        channel: Fading, such as "rician", "nakagami" or "trace".
        eve_channel: Eve's fading, if not Bob's.
        samples: Learn the design from this many drawn blocks, and use no formula.
        seed: Random seed. Only with `samples`.
        confidence: Probability that a learned design keeps its limits. Only with `samples`.
        maximise: The variable that {"optimise": [low, high]} makes greatest. Most stages have a default.
        minimise: The variable that it makes least instead.
        derive: Further variables, as formulas of results and parameters, by name.
        subject_to: Constraints, such as ["p_so <= 0.1", "p_tx >= 0.5"]. The result gains `feasible`.
        **own: The chosen plugins' own parameters, such as `bob_antennas` or `k_factor`, and any names that
            formulas use. `secpipe list` shows each plugin's.

    Returns:
        `feasible`, `throughput`, `codeword_rate` and `secret_rate` (in bit/channel use), the thresholds
        `mu_b` and `mu_e` (linear SNRs), and the probabilities `p_tx`, `p_co` and `p_so`. Where no design
        meets the limits, `throughput` and `p_tx` are 0 and the rest NaN. `samples` adds the bounds
        `p_so_high`, `p_co_high`, `throughput_low` and `throughput_high`.

    Raises:
        InputError: A value is missing or not allowed, or nothing selected uses it.

    Example:
        >>> import secpipe
        >>> ds = secpipe.design(
        ...     scenario="estimating_eve", snr_bob_db=10, snr_eve_db=0, alpha=[1, 5],
        ...     epsilon=0.05, delta=0.1, rate_b=2, rate_s=1,
        ... )
        >>> print(f"{ds.throughput.sel(alpha=5):.4f}")
        0.5422
    """


@stage_function
def optimal_pilot(
    *,
    scenario: Names,
    scheme: Names = "fixed",
    link: Names = "single_antenna",
    snr_bob_db: Numbers,
    snr_eve_db: Numbers,
    alpha_max: Numbers = inf,
    epsilon: Numbers,
    delta: Numbers,
    rate_b: Numbers = NOT_GIVEN,
    rate_s: Numbers = NOT_GIVEN,
    pilot_length: Numbers = 1,
    overhead: Numbers = 0,
    channel: Names = "rayleigh",
    eve_channel: Names = NOT_GIVEN,
    samples: Numbers = NOT_GIVEN,
    seed: Numbers = 0,
    confidence: Numbers = 0.95,
    maximise: Names = NOT_GIVEN,
    minimise: Names = NOT_GIVEN,
    derive: Mapping[str, str] = NOT_GIVEN,
    subject_to: Names = NOT_GIVEN,
    **own: object,
) -> xr.Dataset:
    """The pilot power of greatest throughput, and the design there.

    Values, and the other arguments, are given as to `design`.

    Args:
        alpha_max: Largest pilot power over data power, linear.

    Returns:
        `alpha_opt` (linear), and all that `design` gives. Where more power always helps, `alpha_opt` is
        `alpha_max`.

    Example:
        >>> import secpipe
        >>> ds = secpipe.optimal_pilot(
        ...     scenario="estimating_eve", snr_bob_db=10, snr_eve_db=0,
        ...     epsilon=0.05, delta=0.1, rate_b=2, rate_s=1,
        ... )
        >>> print(f"{ds.alpha_opt:.5f}")
        2.25483
    """


@stage_function
def best_secrecy(
    *,
    scenario: Names,
    scheme: Names = "fixed",
    link: Names = "single_antenna",
    snr_bob_db: Numbers,
    snr_eve_db: Numbers,
    alpha: Numbers,
    target_throughput: Numbers,
    delta: Numbers,
    rate_b: Numbers = NOT_GIVEN,
    rate_s: Numbers = NOT_GIVEN,
    pilot_length: Numbers = 1,
    overhead: Numbers = 0,
    channel: Names = "rayleigh",
    eve_channel: Names = NOT_GIVEN,
    samples: Numbers = NOT_GIVEN,
    seed: Numbers = 0,
    confidence: Numbers = 0.95,
    maximise: Names = NOT_GIVEN,
    minimise: Names = NOT_GIVEN,
    derive: Mapping[str, str] = NOT_GIVEN,
    subject_to: Names = NOT_GIVEN,
    **own: object,
) -> xr.Dataset:
    """The tightest secrecy limit that still reaches a throughput, and the design there.

    Values, and the other arguments, are given as to `design`.

    Args:
        target_throughput: Throughput to reach, in bit/channel use.

    Returns:
        `epsilon_min` (a probability), and all that `design` gives. Where the target is out of reach,
        `feasible` is false.

    Example:
        >>> import secpipe
        >>> ds = secpipe.best_secrecy(
        ...     scenario="silent_eve", snr_bob_db=10, snr_eve_db=0, alpha=5,
        ...     target_throughput=0.5, delta=0.1, rate_b=2, rate_s=1,
        ... )
        >>> print(f"{ds.epsilon_min:.4f}")  # exp(-1), whatever the threshold
        0.3679
    """
