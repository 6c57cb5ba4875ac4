# @package _global_
# A first look at the frontier: few drops of the paper's network, with a limit on every link.
defaults:
  - override /design: [analytic, bfp, entropy, modulo]

budget: per_link
turns: best
bits: [1, 2, 4]
evaluation:
  num_drops: 10
  num_symbols: 400
reports: [frontier]
