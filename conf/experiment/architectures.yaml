# @package _global_
# What does central detection buy over small cells, one array and local combining?
defaults:
  - override /channel: book
  - override /design: [analytic, transform, modulo, local]

sweep:
  architecture:
    central MMSE: detector=mmse
    small cells: detector=small_cell design=[analytic] bits=16
    one array: channel=one_array design=[analytic] bits=16
channel:
  angular_spread_deg: 15
csi: estimated
method: model
bits: [0.25, 0.5, 1, 2, 4, 16]
evaluation:
  num_drops: 50
reports: [architectures]
