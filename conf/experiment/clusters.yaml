# @package _global_
# How large a cluster does partial MMSE need behind quantizers?
defaults:
  - override /design: [analytic]

sweep:
  detector:
    mr: detector=mr
    zf: detector=zf
    mmse: detector=mmse
    partial 5: detector=partial detector.cluster_size=5
    partial 10: detector=partial detector.cluster_size=10
    partial 20: detector=partial detector.cluster_size=20
    partial 40: detector=partial detector.cluster_size=40
    partial 80: detector=partial detector.cluster_size=80
    partial 200: detector=partial detector.cluster_size=200
bits: [4, 8]
evaluation:
  num_drops: 100
reports: [clusters]
