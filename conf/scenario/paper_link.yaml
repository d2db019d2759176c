# @package parameters
# The operating point that most of the paper's figures share.
snr_bob_db: 10
snr_eve_db: 0
alpha: 5
epsilon: 0.05
delta: 0.1
rate_b: 2
rate_s: 1
