# @package parameters
defaults: [paper_link]
scenario: artificial_noise
alice_antennas: 4
signal_share: 0.5
