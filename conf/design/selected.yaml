# The best N APs at equal bits, and the rest off.
selected:
  quantizer:
    _target_: fhtorch.SelectedAPs
  rivals: [analytic]
