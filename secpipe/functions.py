"""The stages as Python functions.

All arguments are keywords. A scalar becomes a scalar coordinate, and a list or 1-D array a dimension
of that name. A DataArray keeps its own dimensions, so DataArrays that share one give scattered points.
"""

import xarray as xr

from secpipe.grid.labelled import solve


def run_stage(stage: str, /, **parameters: object) -> xr.Dataset:
    """Run any stage by name, a plugin's included."""
    return solve(stage, parameters)


def design(**parameters: object) -> xr.Dataset:
    """The design of greatest throughput with p_so <= epsilon and p_co <= delta.

    Takes `scenario`, `scheme` (default "fixed"), `link` ("single_antenna"),
    `snr_bob_db`, `snr_eve_db`, `alpha`, `epsilon`,
    `delta`, `pilot_length` (1), `overhead` (0), and the plugins' own parameters, such as the fixed
    scheme's `rate_b` and `rate_s` in bit per channel use.

    `channel` ("rayleigh") and `eve_channel` set the fading. `samples`, with `seed` (0) and `confidence`
    (0.95), learns the design from that many drawn blocks, and adds `p_so_high`, `p_co_high`,
    `throughput_low` and `throughput_high`.

    Gives `feasible`, `throughput`, `mu_b`, `mu_e` (linear SNR), `p_tx`, `p_co`, `p_so`, `codeword_rate`
    and `secret_rate`. Where no design meets the limits, `throughput` and `p_tx` are 0 and the rest NaN.
    """
    return solve("design", parameters)


def evaluate(**parameters: object) -> xr.Dataset:
    """`throughput`, `p_tx`, `p_co` and `p_so` at any `mu_b`, `mu_e` (default inf), `rate_b` and `rate_s`.

    Takes the scenario and the link as `design` does, and no scheme or limits.
    """
    return solve("evaluate", parameters)


def optimal_pilot(**parameters: object) -> xr.Dataset:
    """`alpha_opt`, the pilot power of greatest throughput, and the design there.

    As `design`, with an optional `alpha_max` in place of `alpha`. Where more power always helps,
    `alpha_opt` is `alpha_max`, which defaults to inf.
    """
    return solve("optimal_pilot", parameters)


def best_secrecy(**parameters: object) -> xr.Dataset:
    """`epsilon_min`, the tightest secrecy limit that reaches a throughput, and the design there.

    As `design`, with `target_throughput` in place of `epsilon`.
    """
    return solve("best_secrecy", parameters)


def secrecy_frontier(**parameters: object) -> xr.Dataset:
    """`epsilon_min`, above which some constant rates carry secret bits at a given `mu_b` and `delta`.

    It assumes that no block sent is certain to fail: for the paper's link, 2^R_b - 1 <= mu_b.
    Takes `mu_e` (default inf), and the link as `design` does; `scenario` defaults to "silent_eve".
    """
    return solve("secrecy_frontier", parameters)


def rate_schedule(**parameters: object) -> xr.Dataset:
    """`transmit`, `codeword_rate` and `secret_rate` for given estimates; the rates are 0 where Alice waits.

    As `design`, with `estimate_bob` and, where Eve feeds back, `estimate_eve`, as linear SNRs.
    """
    return solve("rate_schedule", parameters)


def simulate(**parameters: object) -> xr.Dataset:
    """The design, with `sim_X`, `sim_X_low` and `sim_X_high` for throughput, p_tx, p_co and p_so.

    As `design`, with `blocks` (100,000), `seed` (0), `confidence` (0.95), and `design_for`: "rayleigh", or
    "channel", which is the default with `samples`.
    """
    return solve("simulate", parameters)


def secrecy_metrics(**parameters: object) -> xr.Dataset:
    """`classical_outage`, `p_positive_capacity` and `ergodic_secrecy_capacity`, when Alice always transmits.

    Takes the scenario, link and channel, `rate_s`, and `alpha` (default inf). `blocks` adds simulated values.
    """
    return solve("secrecy_metrics", parameters)
