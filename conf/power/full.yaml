# @package _global_
# Every user sends at full power.
power: null
