"""The paper's parameters and variables, each declared once."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf, nan

from secpipe.core.parameters import SAMPLES, Choice, Input, Option, Parameter
from secpipe.core.variables import (
    FEASIBLE,
    Meaning,
    Variable,
    end_of,
    marked,
    meanings_in,
    output_for,
    with_interval,
)

RATE_UNIT = "bit/channel use"
SCENARIO = Choice("scenario", "What Alice and Eve know")
SCHEME = Choice("scheme", "How rates and thresholds are chosen", default="fixed")
LINK = Choice("link", "Bob's side", default="single_antenna", only_if_given=True)
CHANNEL = Choice("channel", "Simulated fading", default="rayleigh")
DESIGN_CHANNEL = Choice("channel", "Fading", default="rayleigh", only_if_given=True)
EVE_CHANNEL = Choice("eve_channel", "Eve's fading, if not Bob's", only_if_given=True)

SNR_BOB = Parameter("snr_bob_db", "Mean SNR at Bob", symbol="P_b", unit="dB", low=-60, high=90)
SNR_EVE = Parameter("snr_eve_db", "Mean SNR at Eve", symbol="P_e", unit="dB", low=-60, high=90)
ALPHA = Parameter("alpha", "Normalised pilot power", symbol=r"\alpha", low=0, allow_inf=True)
PILOT_LENGTH = Parameter("pilot_length", "Pilot length", symbol="T_t", low=0, exclude_low=True, default=1)
PILOT_AND_SNRS = (SNR_BOB, SNR_EVE, ALPHA, PILOT_LENGTH)
EPSILON = Parameter("epsilon", "Secrecy outage limit", symbol=r"\epsilon", low=0, high=1)
DELTA = Parameter("delta", "Connection outage limit", symbol=r"\delta", low=0, high=1)
OVERHEAD = Parameter("overhead", "Pilot and feedback overhead", symbol=r"\theta", low=0, default=0)
RATE_B = Parameter("rate_b", "Codeword rate", symbol="R_b", unit=RATE_UNIT, low=0, high=40, exclude_low=True)
RATE_S = Parameter("rate_s", "Secret rate", symbol="R_s", unit=RATE_UNIT, low=0, high=40, exclude_low=True)
MU_B = Parameter("mu_b", "Threshold on Bob's estimate", symbol=r"\mu_b", low=0, allow_inf=True)
MU_E = Parameter("mu_e", "Threshold on Eve's estimate", symbol=r"\mu_e", low=0, allow_inf=True, default=inf)
DESIGN_FOR = Option(
    "design_for", "The fading that is designed for", words=("rayleigh", "channel"), only_if_given=True
)

SHARED: dict[str, Input] = {
    item.name: item
    for item in (
        *(SCHEME, SCENARIO, LINK, CHANNEL, EVE_CHANNEL, SAMPLES),
        *(*PILOT_AND_SNRS, EPSILON, DELTA, OVERHEAD, RATE_B, RATE_S, MU_B, MU_E),
    )
}
"""The inputs that a stage can take by name."""
LINK_INPUTS = tuple(item.name for item in PILOT_AND_SNRS)
DESIGN_INPUTS = ("scheme", "scenario", "link", *LINK_INPUTS, "epsilon", "delta", "overhead")

PROBABILITY = Meaning(probability=True)
HAS_DESIGN = replace(FEASIBLE, description="A design meets both limits")
THROUGHPUT = Variable("throughput", "Throughput", symbol=r"\eta", unit=RATE_UNIT, when_infeasible=0)
P_TX = Variable("p_tx", "Transmission probability", symbol="p_{tx}", when_infeasible=0, meaning=PROBABILITY)
P_CO = Variable(
    "p_co", "Connection outage probability", symbol="p_{co}", when_infeasible=nan, meaning=PROBABILITY
)
P_SO = Variable(
    "p_so", "Secrecy outage probability", symbol="p_{so}", when_infeasible=nan, meaning=PROBABILITY
)
# A rule that is not one threshold has none to report.
THRESHOLDS = tuple(marked(output_for(item), may_be_nan=True) for item in (MU_B, MU_E))
CODEWORD_RATE = output_for(RATE_B, "codeword_rate")
SECRET_RATE = output_for(RATE_S, "secret_rate")
EPSILON_MIN = Variable(
    "epsilon_min",
    "Tightest secrecy limit",
    symbol=r"\epsilon_{\min}",
    when_infeasible=nan,
    meaning=Meaning(probability=True, tightest=True),
)
ALPHA_OPT = Variable("alpha_opt", "Optimal pilot power", symbol=r"\alpha_{\mathrm{opt}}", when_infeasible=nan)
DROPPED_ROWS = Variable("dropped_rows", "Rows dropped from the trace", dtype=int)

PERFORMANCE = (THROUGHPUT, P_TX, P_CO, P_SO)
DESIGN = (HAS_DESIGN, THROUGHPUT, *THRESHOLDS, P_TX, P_CO, P_SO, CODEWORD_RATE, SECRET_RATE)
SAMPLED = (end_of(P_SO, "high"), end_of(P_CO, "high"), *with_interval(THROUGHPUT)[1:])
"""What a design from samples adds."""

LEARNING_SHARE = 0.15
"""The share of samples that a design is fitted to. The rest certify it, since a wide bound costs rate."""

_KNOWN = meanings_in((*DESIGN, EPSILON_MIN))


def with_design_meanings(variables: Sequence[Variable]) -> tuple[Variable, ...]:
    """A stage may pass on a design's variables under their own names, and they then mean the same."""
    return tuple(
        replace(each, meaning=_KNOWN.get(each.name, each.meaning)) if each.meaning == Meaning() else each
        for each in variables
    )


def as_learned(variables: Sequence[Variable], is_measured: bool) -> tuple[Variable, ...]:
    """Says how uncertain each variable is, if the design was learned from samples or a measured trace."""
    facts: dict[str, dict[str, object]] = {
        THROUGHPUT.name: {"low": "throughput_low", "high": "throughput_high"},
        P_SO.name: {"high": "p_so_high"},
        P_CO.name: {"high": "p_co_high"},
        # The rows of a trace are dependent, so their number says little.
        P_TX.name: {"borrows_error": True, "share_of_samples": 0 if is_measured else 1 - LEARNING_SHARE},
        ALPHA_OPT.name: {"unbounded": True},
        **{end.name: {"qualifies": end.meaning.qualifies} for end in SAMPLED},
    }
    return tuple(
        each
        if each.meaning.simulated
        else marked(each, learned_with=THROUGHPUT.name, **facts.get(each.name, {}))
        for each in variables
    )
