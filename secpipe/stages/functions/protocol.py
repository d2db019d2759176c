"""The stages that put a design to work, block by block."""

# `stage_function` supplies the bodies.
# mypy: disable-error-code="empty-body"

# So that help() shows `Numbers`, and not all that it stands for.
from __future__ import annotations

import xarray as xr

from secpipe.stages.functions.dispatch import NOT_GIVEN, Names, Numbers, stage_function


@stage_function
def rate_schedule(
    *,
    scenario: Names,
    scheme: Names = "fixed",
    link: Names = "single_antenna",
    snr_bob_db: Numbers,
    snr_eve_db: Numbers,
    alpha: Numbers,
    epsilon: Numbers,
    delta: Numbers,
    estimate_bob: Numbers,
    estimate_eve: Numbers = NOT_GIVEN,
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
    **own: object,
) -> xr.Dataset:
    """What Alice does for given estimates: the table that a radio would load.

    Values are given as to `design`: a list, range or array becomes a dimension of the result.

    Args:
        scenario: What Alice and Eve know, such as "estimating_eve", "informed_eve" or "silent_eve" (1, 2, 3).
        scheme: How rates and thresholds are chosen, such as "fixed", "non_adaptive" or "adaptive".
        link: Bob's side, such as "tas_mrc" or "outdated".
        snr_bob_db: Mean SNR at Bob, in dB.
        snr_eve_db: Mean SNR at Eve, in dB.
        alpha: Pilot power over data power, linear. inf is perfect estimation.
        epsilon: Limit on the secrecy outage probability p_so.
        delta: Limit on the connection outage probability p_co.
        estimate_bob: Bob's estimated SNR, linear.
        estimate_eve: Eve's estimated SNR, linear. Only where Eve feeds back, and needed there.
        rate_b: Codeword rate, in bit/channel use. Only the scheme "fixed" takes it, and needs it.
        rate_s: Secret rate, in bit/channel use. Only the scheme "fixed" takes it, and needs it.
        pilot_length: Pilot length, in symbols.
        overhead: Time for pilot and feedback over time for data. Throughput is divided by 1 + overhead.
        channel: Fading, such as "rician", "nakagami" or "trace".
        eve_channel: Eve's fading, if not Bob's.
        samples: Learn the design from this many drawn blocks, and use no formula.
        seed: Random seed. Only with `samples`.
        confidence: Probability that a learned design keeps its limits. Only with `samples`.
        maximise: The variable that {"optimise": [low, high]} makes greatest.
        minimise: The variable that it makes least instead.
        **own: The chosen plugins' own parameters, such as `bob_antennas` or `k_factor`, and any names that
            formulas use. `secpipe list` shows each plugin's.

    Returns:
        `transmit`, and `codeword_rate` and `secret_rate` (in bit/channel use), which are 0 where Alice waits.

    Raises:
        InputError: A value is missing or not allowed, or nothing selected uses it.

    Example:
        >>> import secpipe
        >>> ds = secpipe.rate_schedule(
        ...     scenario="silent_eve", snr_bob_db=10, snr_eve_db=0, alpha=5,
        ...     epsilon=0.4, delta=0.1, rate_b=2, rate_s=1, estimate_bob=[1, 20],
        ... )
        >>> print(ds.transmit.values, ds.secret_rate.values)
        [False  True] [0. 1.]
    """


@stage_function
def simulate(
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
    blocks: Numbers = 100_000,
    seed: Numbers = 0,
    confidence: Numbers = 0.95,
    design_for: Names = NOT_GIVEN,
    sampling: Names = NOT_GIVEN,
    maximise: Names = NOT_GIVEN,
    minimise: Names = NOT_GIVEN,
    **own: object,
) -> xr.Dataset:
    """The design, and what a block-by-block simulation of it delivers.

    Values are given as to `design`: a list, range or array becomes a dimension of the result.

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
        channel: Simulated fading, such as "rician", "nakagami" or "trace".
        eve_channel: Eve's fading, if not Bob's.
        samples: Learn the design from this many drawn blocks, and use no formula.
        blocks: Blocks to simulate at each point.
        seed: Random seed.
        confidence: Confidence level of the intervals, and of a learned design's guarantee.
        design_for: The fading that is designed for: "rayleigh", or "channel", the default with `samples`.
        sampling: How blocks are drawn: "plain" by default, or "importance" for rare outages.
        maximise: The variable that {"optimise": [low, high]} makes greatest; throughput by default.
        minimise: The variable that it makes least instead.
        **own: The chosen plugins' own parameters, such as `bob_antennas` or `k_factor`, and any names that
            formulas use. `secpipe list` shows each plugin's.

    Returns:
        All that `design` gives. For X among `throughput`, `p_tx`, `p_co` and `p_so`, also the simulated
        `sim_X` and its interval, from `sim_X_low` to `sim_X_high`.

    Raises:
        InputError: A value is missing or not allowed, or nothing selected uses it.

    Example:
        >>> import secpipe
        >>> ds = secpipe.simulate(
        ...     scenario="estimating_eve", snr_bob_db=10, snr_eve_db=0, alpha=5,
        ...     epsilon=0.05, delta=0.1, rate_b=2, rate_s=1, blocks=1e6,
        ... )
        >>> print(f"{ds.throughput:.2f} {ds.sim_throughput:.2f}")
        0.54 0.54
    """
