# Whole bits for each AP under the budget, at the steps of (12).
allocated:
  quantizer:
    _target_: fhtorch.AllocatedBits
  rivals: [analytic, selected]
