# Learned levels, starting from Lloyd-Max.
nonuniform:
  quantizer:
    _target_: fhtorch.NonuniformQuantizer
    learnable: true
    num_knots: 8
  rivals: [lloyd_max, laplacian, learned]
