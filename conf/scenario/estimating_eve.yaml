# @package parameters
defaults: [paper_link]
scenario: estimating_eve
