# The steps of modulo_gains for one fixed deployment, each with a trained factor.
modulo_per_ap:
  codec:
    _target_: fhtorch.PerAPModulo
  training_method: model
  effort: 4
  learning_rate: 0.01
  rivals: [modulo_closed, modulo_gains]
