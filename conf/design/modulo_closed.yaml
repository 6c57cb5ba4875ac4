# Modulo words whose steps follow from large-scale gains in closed form.
modulo_closed:
  codec:
    _target_: fhtorch.ClosedFormModulo
