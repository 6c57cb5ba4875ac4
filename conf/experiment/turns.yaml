# @package _global_
# What is left of each codec's lead on limited links, once the APs may take turns?
defaults:
  - override /design: [analytic, bfp, entropy, modulo_gains, modulo]

sweep:
  schedule:
    every AP serves every block: turns=1
    the best turns: turns=best
budget: per_link
bits: [1, 2, 3, 4]
evaluation:
  num_drops: 50
  num_symbols: 1000
reports: [frontier]
