# @package _global_
# The solution of (12) for any even numbers of levels.
defaults:
  - override /design: [analytic]

study: step_table
bits: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]
options:
  levels: null  # in place of bits, as in options.levels=[6,36]
