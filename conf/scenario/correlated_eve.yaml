# @package parameters
defaults: [paper_link]
scenario: correlated_eve
correlation: 0.5
