# The bits of allocated, with one searched factor on all their steps.
allocated_step:
  quantizer:
    _target_: fhtorch.AllocatedBits
    learnable: true
  search: true
  search_drops: 64
  rivals: [learned, selected, allocated]
