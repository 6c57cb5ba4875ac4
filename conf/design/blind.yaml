# The first APs at 16 bits and the rest off: the baseline that knows nothing.
blind:
  quantizer:
    _target_: fhtorch.FirstAPs
