# @package parameters
epsilon: {start: 1e-4, stop: 1, num: 161, scale: log}
