# A reference without real bytes: ideal Wyner-Ziv coding under a total budget.
wyner_ziv:
  turns: 1  # it shares its total among all APs anyway
  codec:
    _target_: fhtorch.IdealWynerZiv
