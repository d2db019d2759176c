"""A trace's description in words, as shown in the terminal, the report and a result's attributes."""

from collections.abc import Mapping

from secpipe.traces.description import Description


def summary(trace: Description, snrs: Mapping[str, str]) -> dict[str, str]:
    """The trace's facts, by label. `snrs` are the mean SNRs that replace each side's measured level."""
    counted = f" (each of {trace.subcarriers} subcarriers counts as a row)" if trace.subcarriers > 1 else ""
    facts = {
        "Rows": f"{trace.rows_read:,} read, {trace.rows_dropped:,} dropped{counted}",
        "Effective independent rows": f"about {float(f'{trace.independent_rows:.3g}'):,.0f}",
    }
    if trace.correlation is not None:
        facts["Correlation of the powers"] = f"{trace.correlation:.3f}"
    for antenna in trace.antennas:
        halves = " and ".join(f"{level:.1f}" for level in antenna.halves_db)
        key = f"snr_{antenna.side}_db"
        replaced = f"{key} = {snrs[antenna.side]}" if antenna.side in snrs else key
        facts |= {
            f"{antenna.title}: read from": antenna.origin,
            f"{antenna.title}: measured level": (
                f"{antenna.level_db:.1f} {antenna.unit} (halves {halves}), replaced by {replaced}"
            ),
            f"{antenna.title}: nearest fading": (
                f"Nakagami m = {antenna.nakagami_m:.3g}, Rician K = {antenna.rician_k:.3g}"
            ),
        }
    return facts
