# @package parameters
defaults: [paper_link]
scenario: many_eves
eves: 4
