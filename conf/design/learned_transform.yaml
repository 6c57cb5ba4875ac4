# Eigenvectors under learned user weights, and learned rates for them.
learned_transform:
  codec:
    _target_: fhtorch.LearnedTransform
  training_method: model
  effort: 5
  learning_rate: 0.01
  rivals: [transform]
