# @package parameters
defaults: [paper_link]
scenario: silent_eve
