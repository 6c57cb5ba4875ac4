# One common step, by gradient descent.
learned:
  quantizer:
    _target_: fhtorch.UniformQuantizer
    learnable: true
  rivals: [analytic, averaged, searched, state_evolution]
