# @package _global_
# The step of (12) against a learned one.
reports: [gains, sinr_vs_bits, sinr_vs_step, cdf]
