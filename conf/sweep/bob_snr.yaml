# @package parameters
snr_bob_db: {start: 0, stop: 30, step: 0.5}
