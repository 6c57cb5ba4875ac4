# Whole bits for each AP under the budget, with Lloyd-Max levels.
allocated_lloyd_max:
  quantizer:
    _target_: fhtorch.AllocatedBits
    lloyd_max: true
  rivals: [lloyd_max, allocated, allocated_step]
