# @package parameters
alpha: [{start: 0.1, stop: 100, num: 601, scale: log}, inf]
