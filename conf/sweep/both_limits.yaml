# @package parameters
epsilon: {start: 0.02, stop: 1, step: 0.02}
delta: {start: 0.005, stop: 0.25, step: 0.005}
