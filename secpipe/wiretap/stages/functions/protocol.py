"""The stages that put a design to work, block by block."""

# `stage_function` supplies the bodies.
# mypy: disable-error-code="empty-body"

# So that help() shows `Numbers`, and not all that it stands for.
from __future__ import annotations

from collections.abc import Mapping

import xarray as xr

from secpipe.wiretap.stages.functions.dispatch import NOT_GIVEN, Names, Numbers, stage_function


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
    derive: Mapping[str, str] = NOT_GIVEN,
    subject_to: Names = NOT_GIVEN,
    **own: object,
) -> xr.Dataset:
    """What Alice does for given estimates: the table that a radio would load.

    Values, and the other arguments, are given as to `design`.

    Args:
        estimate_bob: Bob's estimated SNR, linear.
        estimate_eve: Eve's estimated SNR, linear. Only where Eve feeds back, and needed there.

    Returns:
        `transmit`, and `codeword_rate` and `secret_rate` (in bit/channel use), which are 0 where Alice waits.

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
    precision: Numbers = NOT_GIVEN,
    cores: int = NOT_GIVEN,
    seed: Numbers = 0,
    confidence: Numbers = 0.95,
    design_for: Names = NOT_GIVEN,
    sampling: Names = NOT_GIVEN,
    maximise: Names = NOT_GIVEN,
    minimise: Names = NOT_GIVEN,
    derive: Mapping[str, str] = NOT_GIVEN,
    subject_to: Names = NOT_GIVEN,
    **own: object,
) -> xr.Dataset:
    """The design, and what a block-by-block simulation of it delivers.

    Values, and the other arguments, are given as to `design`.

    Args:
        channel: Simulated fading, such as "rician", "nakagami" or "trace".
        blocks: Blocks to simulate at each point.
        precision: Stop once each interval is within this share of its value. `blocks` is then the limit,
            and 1e8 by default.
        cores: Threads to use. By default, all the cores that this process may use.
        seed: Random seed.
        confidence: Confidence level of the intervals, and of a learned design's guarantee.
        design_for: The fading that is designed for: "rayleigh", or "channel", the default with `samples`.
        sampling: How blocks are drawn: "plain" by default, or "importance" for rare outages.

    Returns:
        All that `design` gives. For X among `throughput`, `p_tx`, `p_co` and `p_so`, also the simulated
        `sim_X` and its interval, from `sim_X_low` to `sim_X_high`.

    Example:
        >>> import secpipe
        >>> ds = secpipe.simulate(
        ...     scenario="estimating_eve", snr_bob_db=10, snr_eve_db=0, alpha=5,
        ...     epsilon=0.05, delta=0.1, rate_b=2, rate_s=1, blocks=1e6,
        ... )
        >>> print(f"{ds.throughput:.2f} {ds.sim_throughput:.2f}")
        0.54 0.54
    """
