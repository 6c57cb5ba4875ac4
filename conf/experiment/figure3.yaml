# @package _global_
# The paper's Fig. 3: the users' SINR at the step of (12).
defaults:
  - override /design: [analytic]

sweep:
  symbols:
    qpsk, simulated: symbols=qpsk
    gaussian, exact: symbols=gaussian method=exact
method: simulated
bits: [4, 6, 8, 10, 12, 13, 14, 16]
evaluation:
  num_drops: 400
reports: [figure3]
