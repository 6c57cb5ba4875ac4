# @package _global_
# The book's network with all 400 antennas at one site. Its edges meet, so any site is central.
defaults:
  - book

channel:
  num_aps: 1
  antennas_per_ap: 400
