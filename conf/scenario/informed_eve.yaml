# @package parameters
defaults: [paper_link]
scenario: informed_eve
