# A reference without real bytes: ideal Wyner-Ziv coding under a total budget.
wyner_ziv:
  codec:
    _target_: fhtorch.IdealWynerZiv
