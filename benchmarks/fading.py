"""A curve of 200 exact outages under each fading law, beside `scipy.integrate.quad` on SciPy's laws."""

from functools import partial

import numpy as np
from scipy import integrate, stats
from timing import best_time, hardware, show, use_cores

import secpipe

SNRS_DB = np.linspace(0, 40, 200)
# With as many clusters as its shape, shadowed kappa-mu fading is Nakagami's.
LAWS = {
    "kappa_mu": ({"k_factor": 3, "clusters": 2}, stats.ncx2(4, 12)),
    "kappa_mu, shadowed": ({"k_factor": 3, "clusters": 2, "shadowing": 2}, stats.gamma(2)),
    "alpha_mu": ({"nonlinearity": 2.5, "clusters": 1.5}, stats.gengamma(1.5, 1.25)),
    "fisher_f": ({"m": 2, "m_s": 3}, stats.betaprime(2, 3)),
    "lognormal": ({"spread_db": 6}, stats.lognorm(0.6 * np.log(10))),
}
curve = partial(secpipe.secrecy_metrics, scenario=3, snr_bob_db=SNRS_DB, snr_eve_db=0, rate_s=1)


def by_quad(law, snrs_db):
    mean = law.mean()

    def outage(y, snr):
        return law.cdf((mean + 2 * y) / snr) * law.pdf(y)

    return [integrate.quad(outage, 0, np.inf, (snr,), epsabs=0)[0] for snr in 10 ** (snrs_db / 10)]


if __name__ == "__main__":
    use_cores(1)
    print(hardware())
    for label, (own, law) in LAWS.items():
        ours = partial(curve, channel=label.split(",")[0], **own)
        # quad gets every tenth point.
        seconds, theirs = best_time(ours, 3), 10 * best_time(partial(by_quad, law, SNRS_DB[::10]), 1)
        gap = np.abs(ours().classical_outage.values[::10] / by_quad(law, SNRS_DB[::10]) - 1).max()
        show(f"200 outages, {label}", f"{seconds:.2f} s; quad {theirs:.1f} s, {gap:.0e} apart", "1 s")
