# @package _global_
# Does the step network hold on network sizes that it never saw?
defaults:
  - override /design: [analytic, learned, network]

sweep:
  channel.num_aps:
    200 APs and 40 users, as trained: channel.num_aps=200 channel.num_users=40
    64 APs and 8 users: channel.num_aps=64 channel.num_users=8
    400 APs and 100 users: channel.num_aps=400 channel.num_users=100
bits: [4, 8]
trainer:
  first_case_only: true
evaluation:
  num_drops: 400
reports: [gains, sinr_vs_bits]
